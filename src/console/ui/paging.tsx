import { Button } from './button.tsx';

/** The cursors of the pages so far are in the address, with dots between them. */
export function cursorIn(trail: string | undefined): string | undefined {
  return trail?.split('.').at(-1);
}

export function Pager({ trail, next, at }: { trail?: string; next?: string; at(trail?: string): string }) {
  if (!trail && !next) return null;
  const cursors = trail?.split('.') ?? [];
  return (
    <nav class="row end" aria-label="Pages">
      <span class="muted grow">Page {cursors.length + 1}</span>
      {trail && (
        <a class="button" href={at(cursors.slice(0, -1).join('.'))}>
          Newer
        </a>
      )}
      {next && (
        <a class="button" href={at([...cursors, next].join('.'))}>
          Older
        </a>
      )}
    </nav>
  );
}

export function More({ list, onClick }: { list: { hasMore: boolean } | undefined; onClick(): void }) {
  return list?.hasMore ? (
    <Button kind="quiet" onClick={onClick}>
      Show more
    </Button>
  ) : null;
}
