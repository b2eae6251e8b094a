import type { ComponentChildren } from 'preact';
import { Icon, type IconName } from './icon.tsx';

interface Props {
  kind?: 'primary' | 'quiet' | 'danger';
  icon?: IconName;
  /** The name of a button that shows only its icon. */
  label?: string;
  isSubmit?: boolean;
  /** Sets `aria-disabled`, not `disabled`, which would make the button lose the focus. */
  isDisabled?: boolean;
  isExpanded?: boolean;
  onClick?(): void;
  children?: ComponentChildren;
}

export function Button({ kind, icon, label, isSubmit, isDisabled, isExpanded, onClick, children }: Props) {
  // Ignore the second click of a double click: the first may have moved another such button, like the next approval's,
  // under the pointer.
  const isRepeat = ({ detail }: MouseEvent) => detail > 1 && (kind === 'primary' || kind === 'danger');
  return (
    <button
      type={isSubmit ? 'submit' : 'button'}
      class={`button ${kind ?? ''} ${children ? '' : 'square'}`}
      aria-label={label}
      title={label}
      aria-disabled={isDisabled || undefined}
      aria-expanded={isExpanded}
      onClick={(event) => (isDisabled || isRepeat(event) ? event.preventDefault() : onClick?.())}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
