import { useSignal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { Icon } from './icon.tsx';

/** Its content is drawn only while it is open. */
export function Collapsible(props: { class?: string; summary: ComponentChildren; children: ComponentChildren }) {
  const isOpen = useSignal(false);
  return (
    <details
      class={`fold ${props.class ?? ''}`}
      onToggle={({ currentTarget }) => {
        isOpen.value = currentTarget.open;
      }}
    >
      <summary>
        <Icon name="chevron" />
        {props.summary}
      </summary>
      {isOpen.value && <div class="fold-body">{props.children}</div>}
    </details>
  );
}

export function Labelled({ label, children }: { label: string; children: ComponentChildren }) {
  return (
    <div class="labelled">
      <div class="label">{label}</div>
      {children}
    </div>
  );
}
