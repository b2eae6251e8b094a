import { Icon, type IconName } from './icon.tsx';

const LOOKS = {
  pending: ['Pending', 'ring', 'idle'],
  queued: ['Queued', 'clock', 'idle'],
  running: ['Running', 'spinner', 'busy'],
  resting: ['Retrying', 'retry', 'wait'],
  waiting_for_input: ['Needs you', 'question', 'wait'],
  completed: ['Completed', 'done', 'good'],
  failed: ['Failed', 'failed', 'bad'],
  partial: ['Partly failed', 'alert', 'wait'],
  stopped: ['Stopped', 'barred', 'idle'],
  refused: ['Refused', 'barred', 'idle'],
  interrupted: ['Interrupted', 'barred', 'idle'],
  filtered: ['Filtered', 'alert', 'wait'],
  cut: ['Cut off', 'alert', 'wait'],
  cancelled: ['Cancelled', 'barred', 'idle'],
  skipped: ['Skipped', 'barred', 'idle'],
  online: ['Online', 'done', 'good'],
  offline: ['Offline', 'barred', 'idle'],
} satisfies Record<string, [label: string, icon: IconName, tone: string]>;

export type AnyStatus = keyof typeof LOOKS;

export const labelOf = (status: AnyStatus) => LOOKS[status][0];
export const toneOf = (status: AnyStatus) => `tone-${LOOKS[status][2]}`;

export function Status({ status }: { status: AnyStatus }) {
  return (
    <span class={`pill ${toneOf(status)}`}>
      <Icon name={LOOKS[status][1]} />
      {labelOf(status)}
    </span>
  );
}

/** The icon alone, with its word for screen readers. */
export function StatusMark({ status, label = labelOf(status) }: { status: AnyStatus; label?: string }) {
  return (
    <span class={`mark ${toneOf(status)}`} role="img" aria-label={label} title={label}>
      <Icon name={LOOKS[status][1]} />
    </span>
  );
}

interface FilterProps {
  statuses: readonly AnyStatus[];
  chosen?: string;
  at(status?: string): string;
}

/** Links that narrow a list to one status. */
export function StatusFilter({ statuses, chosen, at }: FilterProps) {
  return (
    <nav class="segments" aria-label="Status">
      {[undefined, ...statuses].map((each) => (
        <a key={each} href={at(each)} aria-current={each === chosen}>
          {each ? labelOf(each) : 'All'}
        </a>
      ))}
    </nav>
  );
}
