import { useAction, useStatus } from '../daemon/queries.js';
import type { IdentityStatus, LoggedOut } from '../daemon/types.js';
import { BrowserSignIn } from '../parts/browser-sign-in.js';
import { Button } from '../parts/button.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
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
      {identity.state === 'signed-in' ? (
        <Person {...identity} />
      ) : (
        <BrowserSignIn route="/identity/login" stale={['status']}>
          <LongText text={identity.problem ?? ''} limit={800} />
        </BrowserSignIn>
      )}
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
