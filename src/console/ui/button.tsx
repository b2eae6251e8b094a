import type { ComponentChildren } from 'preact';
import { Icon, type IconName } from './icon.tsx';

interface Props {
  kind?: 'primary' | 'quiet' | 'danger';
  icon?: IconName;
  /** The name of a button that shows only its icon. */
  label?: string;
  isSubmit?: boolean;
  /** It keeps the focus, which a disabled button would lose. */
  isOff?: boolean;
  isExpanded?: boolean;
  onClick?(): void;
  children?: ComponentChildren;
}

export function Button({ kind, icon, label, isSubmit, isOff, isExpanded, onClick, children }: Props) {
  // The first click may have brought another such button, like the next approval's, under the pointer.
  const isRepeat = ({ detail }: MouseEvent) => detail > 1 && (kind === 'primary' || kind === 'danger');
  return (
    <button
      type={isSubmit ? 'submit' : 'button'}
      class={`button ${kind ?? ''} ${children ? '' : 'square'}`}
      aria-label={label}
      title={label}
      aria-disabled={isOff || undefined}
      aria-expanded={isExpanded}
      onClick={(event) => (isOff || isRepeat(event) ? event.preventDefault() : onClick?.())}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
