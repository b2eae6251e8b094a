/** The second lines of a table's cells. */

export function Cause({ error }: { error?: string }) {
  return error ? (
    <div class="item-error small ellipsis" title={error}>
      {error.slice(0, 300)}
    </div>
  ) : null;
}

export function Owner({ user }: { user?: string }) {
  return user ? (
    <div class="muted small ellipsis" title={user}>
      {user}
    </div>
  ) : null;
}
