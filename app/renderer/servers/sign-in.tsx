import { path } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { LoggedOut } from '../daemon/types.js';
import { BrowserSignIn } from '../parts/browser-sign-in.js';
import { Button } from '../parts/button.js';
import { Failure, Notice } from '../parts/notice.js';
import { formatMoment } from '../text/format.js';
import { Untrusted } from '../text/untrusted.js';
import type { ServerStatus } from './state.js';

export function SignIn({ status: { name, signIn, signInEndsAt } }: { status: ServerStatus }) {
  const logout = useAction(
    (daemon) => daemon.send<LoggedOut>('POST', path`/servers/${name}/logout`),
    'status',
  );

  if (signIn === 'automatic') {
    return <Notice>It signs in by itself, with no browser.</Notice>;
  }
  if (signIn === 'signed-in') {
    const signOut = (
      <Button disabled={logout.isPending} onClick={() => logout.mutate()}>
        Sign out
      </Button>
    );
    return (
      <>
        <Notice action={signOut}>
          Signed in{signInEndsAt && `, until ${formatMoment(signInEndsAt)}`}. Agents never see the
          token.
        </Notice>
        <Failure error={logout.error} />
      </>
    );
  }
  return (
    <>
      <BrowserSignIn route={path`/servers/${name}/login`} stale={['status', 'tools']}>
        This server needs you to sign in.
      </BrowserSignIn>
      {logout.data?.warning && (
        <Notice tone="ask">
          <Untrusted text={logout.data.warning} />
        </Notice>
      )}
    </>
  );
}
