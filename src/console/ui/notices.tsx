import type { ComponentChildren } from 'preact';
import { Icon, type IconName } from './icon.tsx';

/** A failure, with its cause. It shows nothing for none. */
export function ErrorMessage({ error }: { error: Error | string | undefined }) {
  if (!error) return null;
  return (
    <p class="problem" role="alert">
      <Icon name="alert" />
      <span>{typeof error === 'string' ? error : error.message}</span>
    </p>
  );
}

export function Empty({ icon, title, children }: { icon: IconName; title: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <span class="empty-icon">
        <Icon name={icon} />
      </span>
      <h2>{title}</h2>
      {children}
    </div>
  );
}

/** A spinner while data loads, or the error if it could not be loaded. */
export function Pending({ error }: { error: Error | undefined }) {
  if (!error) {
    return (
      <div class="loading" role="status" aria-label="Loading">
        <Icon name="spinner" />
      </div>
    );
  }
  return (
    <Empty icon="alert" title="This cannot be shown">
      <p role="alert">{error.message}</p>
    </Empty>
  );
}

export function Indexing({ page }: { page?: { isIndexing?: true } }) {
  return page?.isIndexing ? (
    <p class="waiting" role="status">
      <Icon name="spinner" />
      The search index is still being built, so the newest matches may be missing.
    </p>
  ) : null;
}
