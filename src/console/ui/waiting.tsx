import type { WaitingFor } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { parseJson } from '../data/json.ts';
import { now } from '../data/screen.ts';
import { isOperator } from '../data/shared.ts';
import { Collapsible } from './fold.tsx';
import { duration, WAITS } from './format.ts';
import { Icon } from './icon.tsx';
import { TextForm } from './text-form.tsx';

/** Why work is not moving. With the `agent` whose skill waits for a notification, the operator can send that. */
export function Waiting({ on: { reason, detail, retryAt, key }, agent }: { on: WaitingFor; agent?: string }) {
  const left = retryAt === undefined ? 0 : Math.ceil((retryAt - now.value) / 1000) * 1000;
  return (
    <>
      <p class="waiting">
        <Icon name="clock" />
        <span>
          <strong>{WAITS[reason]}.</strong> {detail} {left > 0 && `Next try in ${duration(left)}.`}
        </span>
      </p>
      {key !== undefined && agent && isOperator.value && (
        <Collapsible key={key} summary="Send this notification">
          <TextForm
            name={`notify/${agent}/${key}`}
            kind="code"
            label="Data, as JSON"
            placeholder="Data, as JSON (optional)"
            verb="Notify"
            mayBeEmpty
            send={({ text, id }) => api.notify(agent, { key, id, data: parseJson(text.trim() || 'null', 'The data') })}
          >
            <span class="muted small grow">Every call that waits for this key gets it.</span>
          </TextForm>
        </Collapsible>
      )}
    </>
  );
}
