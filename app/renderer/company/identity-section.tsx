import { useApiMutation, useDaemonStatus } from '../daemon/queries.js';
import type { IdentityStatus } from '../daemon/types.js';
import { BrowserSignIn } from '../parts/browser-sign-in.js';
import { Button } from '../parts/button.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { formatShortTimestamp } from '../text/format.js';
import { ExpandableText, UntrustedText } from '../text/untrusted.js';

/** The user's sign-in at the company's identity provider. */
export function IdentitySection() {
  const identity = useDaemonStatus().data?.identity;
  const logout = useApiMutation((daemon) => daemon.request('POST /identity/logout'), 'status');
  const refresh = useApiMutation((daemon) => daemon.request('POST /identity/refresh'), 'status');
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
    <TitledSection title="Identity" actions={actions}>
      {identity.state === 'signed-in' ? (
        <SignedInUser {...identity} />
      ) : (
        <BrowserSignIn stale={['status']}>
          <ExpandableText text={identity.problem ?? ''} limit={800} />
        </BrowserSignIn>
      )}
      {identity.state === 'signed-out' && logout.data?.warning && (
        <NoticeBox tone="ask">
          <UntrustedText text={logout.data.warning} />
        </NoticeBox>
      )}
      <ErrorNotice error={logout.error ?? refresh.error} />
    </TitledSection>
  );
}

function SignedInUser({
  issuer,
  email,
  user,
  groups,
  confirmedAt,
  validUntil,
  problem,
}: IdentityStatus) {
  return (
    <>
      {problem && validUntil && (
        <NoticeBox tone="ask">
          The last refresh failed. Unless one succeeds, calls are refused from{' '}
          {formatShortTimestamp(validUntil)}. <ExpandableText text={problem} />
        </NoticeBox>
      )}
      <dl className="facts">
        <LabelledValue name="Email">
          {email ? <UntrustedText text={email} /> : 'The provider sent no verified email address.'}
        </LabelledValue>
        <LabelledValue name="User">{user && <UntrustedText text={user} />}</LabelledValue>
        <LabelledValue name="Groups">
          {groups.length > 0 && <ExpandableText text={groups.join(', ')} />}
        </LabelledValue>
        <LabelledValue name="Provider">
          <UntrustedText text={issuer} />
        </LabelledValue>
        <LabelledValue name="Confirmed">
          {confirmedAt && formatShortTimestamp(confirmedAt)}
        </LabelledValue>
      </dl>
    </>
  );
}
