import { useSignal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { Icon, type IconName } from './icon.tsx';
import { isStrayClick } from './second-click.ts';

interface Props {
  kind?: 'primary' | 'quiet' | 'danger';
  icon?: IconName;
  /** The name of a button that shows only its icon. */
  label?: string;
  isSubmit?: boolean;
  /** Sets `aria-disabled`, not `disabled`, which would make the button lose the focus. */
  isDisabled?: boolean;
  isExpanded?: boolean;
  isPressed?: boolean;
  /** What it acts on for good, if another such thing may take that one's place. */
  about?: string;
  onClick?(): void;
  children?: ComponentChildren;
}

export function Button(props: Props) {
  const { kind, icon, label, isSubmit, isDisabled, isExpanded, isPressed, about, onClick, children } = props;
  const doubted = useSignal<string>();

  function click(event: MouseEvent) {
    const isRepeat = event.detail > 1 && (about !== undefined || kind === 'primary' || kind === 'danger');
    if (isDisabled || isRepeat) return event.preventDefault();
    doubted.value = about !== undefined && isStrayClick(event, about) ? about : undefined;
    if (doubted.value === undefined) onClick?.();
  }
  return (
    <button
      type={isSubmit ? 'submit' : 'button'}
      class={`button ${kind ?? ''} ${children ? '' : 'square'}`}
      aria-label={label}
      title={label}
      aria-disabled={isDisabled || undefined}
      aria-expanded={isExpanded}
      aria-pressed={isPressed}
      onClick={click}
    >
      {icon && <Icon name={icon} />}
      {children}
      {about !== undefined && doubted.value === about && ' this one too?'}
    </button>
  );
}
