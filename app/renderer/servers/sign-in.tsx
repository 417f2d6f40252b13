import { useState } from 'react';
import { path } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { LoggedOut, LoginStarted } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Failure, Notice } from '../parts/notice.js';
import { WaitingInBrowser } from '../parts/waiting-in-browser.js';
import { formatMoment } from '../text/format.js';
import { Untrusted } from '../text/untrusted.js';
import type { ServerStatus } from './state.js';

export function SignIn({ status: { name, signIn, signInEndsAt } }: { status: ServerStatus }) {
  const [page, setPage] = useState<URL>();
  const login = useAction(
    async (daemon) => {
      const route = path`/servers/${name}/login`;
      const { url } = await daemon.send<LoginStarted>('POST', route);
      if (url !== undefined) {
        setPage(webPage(url));
        window.open(url, '_blank', 'noopener');
        await daemon.get(route).finally(() => setPage(undefined));
      }
    },
    'status',
    'tools',
  );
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
  const start = (
    <Button look="primary" disabled={login.isPending} onClick={() => login.mutate()}>
      Sign in
    </Button>
  );
  return (
    <>
      <Notice tone="ask" action={start}>
        {page ? <WaitingInBrowser page={page} /> : 'This server needs you to sign in.'}
      </Notice>
      {logout.data?.warning && (
        <Notice tone="ask">
          <Untrusted text={logout.data.warning} />
        </Notice>
      )}
      <Failure error={login.error} />
    </>
  );
}

/** A server's metadata names the address, so it may be anything. */
function webPage(address: string): URL {
  const url = new URL(address);
  if (url.protocol !== 'https:' && url.protocol !== 'http:') {
    throw new Error('The sign-in address is not a web page, so it was not opened.');
  }
  return url;
}
