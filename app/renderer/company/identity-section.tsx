import { useState } from 'react';
import { useAction, useStatus } from '../daemon/queries.js';
import type { IdentityStatus, LoggedOut, LoginStarted } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { WaitingInBrowser } from '../parts/waiting-in-browser.js';
import { formatBriefly } from '../text/format.js';
import { LongText, Untrusted } from '../text/untrusted.js';

/** The person's sign-in at the company's provider. */
export function IdentitySection() {
  const identity = useStatus().data?.identity;
  const logout = useAction(
    (daemon) => daemon.send<LoggedOut>('POST', '/identity/logout'),
    'status',
  );
  const refresh = useAction((daemon) => daemon.send('POST', '/identity/refresh'), 'status');
  if (!identity) {
    return null;
  }
  const actions = identity.state !== 'signed-out' && (
    <div className="row">
      <Button disabled={refresh.isPending} onClick={() => refresh.mutate()}>
        Check now
      </Button>
      <Button disabled={logout.isPending} onClick={() => logout.mutate()}>
        Sign out
      </Button>
    </div>
  );
  return (
    <Section title="Identity" actions={actions}>
      {identity.state === 'signed-in' ? <Person {...identity} /> : <SignIn {...identity} />}
      {identity.state === 'signed-out' && logout.data?.warning && (
        <Notice tone="ask">
          <Untrusted text={logout.data.warning} />
        </Notice>
      )}
      <Failure error={logout.error ?? refresh.error} />
    </Section>
  );
}

function Person({ issuer, email, user, groups, confirmedAt, validUntil, problem }: IdentityStatus) {
  return (
    <>
      {problem && validUntil && (
        <Notice tone="ask">
          The last refresh failed. Unless one succeeds, calls are refused from{' '}
          {formatBriefly(validUntil)}. <LongText text={problem} />
        </Notice>
      )}
      <dl className="facts">
        <Fact name="Email">
          {email ? <Untrusted text={email} /> : 'The provider sent no verified address.'}
        </Fact>
        <Fact name="User">{user && <Untrusted text={user} />}</Fact>
        <Fact name="Groups">{groups.length > 0 && <LongText text={groups.join(', ')} />}</Fact>
        <Fact name="Provider">
          <Untrusted text={issuer} />
        </Fact>
        <Fact name="Confirmed">{confirmedAt && formatBriefly(confirmedAt)}</Fact>
      </dl>
    </>
  );
}

function SignIn({ problem = '' }: IdentityStatus) {
  const [page, setPage] = useState<URL>();
  const login = useAction(async (daemon) => {
    // The daemon takes nothing but a web page from the provider's metadata.
    const { url = '' } = await daemon.send<LoginStarted>('POST', '/identity/login');
    setPage(new URL(url));
    window.open(url, '_blank', 'noopener');
    await daemon.get('/identity/login').finally(() => setPage(undefined));
  }, 'status');
  const start = (
    <Button look="primary" disabled={login.isPending} onClick={() => login.mutate()}>
      Sign in
    </Button>
  );
  return (
    <>
      <Notice tone="ask" action={start}>
        {page ? <WaitingInBrowser page={page} /> : <LongText text={problem} limit={800} />}
      </Notice>
      <Failure error={login.error} />
    </>
  );
}
