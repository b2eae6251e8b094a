import type { Signal } from '@preact/signals';

export function Toggle({ label, state }: { label: string; state: Signal<boolean> }) {
  return (
    <label class="row small muted">
      <input
        type="checkbox"
        name={label}
        checked={state.value}
        onChange={({ currentTarget }) => {
          state.value = currentTarget.checked;
        }}
      />
      {label}
    </label>
  );
}
