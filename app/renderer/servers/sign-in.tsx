import { useApiMutation } from '../daemon/queries.js';
import { BrowserSignIn } from '../parts/browser-sign-in.js';
import { Button } from '../parts/button.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { formatDayAndTime } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import type { ServerLiveStatus } from './state.js';

export function ServerSignInPanel({
  status: { name, signIn, signInEndsAt },
}: {
  status: ServerLiveStatus;
}) {
  const logout = useApiMutation(
    (daemon) => daemon.request('POST /servers/:name/logout', { name }),
    'status',
  );

  if (signIn === 'automatic') {
    return (
      <NoticeBox>The firewall signs in to this server automatically, with no browser.</NoticeBox>
    );
  }
  if (signIn === 'signed-in') {
    const signOut = (
      <Button disabled={logout.isPending} onClick={() => logout.mutate()}>
        Sign out
      </Button>
    );
    return (
      <>
        <NoticeBox action={signOut}>
          Signed in{signInEndsAt && `, until ${formatDayAndTime(signInEndsAt)}`}. Agents never see
          the token.
        </NoticeBox>
        <ErrorNotice error={logout.error} />
      </>
    );
  }
  return (
    <>
      <BrowserSignIn server={name} stale={['status', 'tools']}>
        This server needs you to sign in.
      </BrowserSignIn>
      {logout.data?.warning && (
        <NoticeBox tone="ask">
          <UntrustedText text={logout.data.warning} />
        </NoticeBox>
      )}
    </>
  );
}
