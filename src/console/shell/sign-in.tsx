import { useEffect, useRef } from 'preact/hooks';
import { tryToken } from '../api/api.ts';
import { setToken } from '../api/session.ts';
import { useAction } from '../data/action.ts';
import { claimDrafts } from '../data/drafts.ts';
import { Button } from '../ui/button.tsx';
import { Icon } from '../ui/icon.tsx';
import { ErrorMessage } from '../ui/notices.tsx';

export function SignIn() {
  const action = useAction();
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = 'Sign in · evercrew';
    field.current?.focus();
  }, []);

  function submit(event: Event) {
    event.preventDefault();
    const bearer = field.current?.value.trim() ?? '';
    action.run(async () => {
      if (!/^[\x21-\x7e]+$/.test(bearer)) throw new Error('A token is ASCII, with no spaces.');
      claimDrafts(await tryToken(bearer));
      setToken(bearer);
    });
  }

  return (
    <main class="sign-in">
      <form class="card stack" method="post" onSubmit={submit}>
        <span class="logo">
          <Icon name="logo" />
        </span>
        <h1>Sign in to evercrew</h1>
        <p class="muted">
          Enter this server's <code>EVERCREW_TOKEN</code>, or a user's token. It stays in this browser until you sign
          out.
        </p>
        <label class="labelled">
          <span class="label">Token</span>
          <input ref={field} id="token" type="password" autocomplete="off" required />
        </label>
        <ErrorMessage error={action.error} />
        <Button kind="primary" isSubmit isDisabled={action.isBusy}>
          Sign in
        </Button>
      </form>
    </main>
  );
}
