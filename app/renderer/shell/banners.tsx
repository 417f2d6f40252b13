import { useStatus } from '../daemon/queries.js';
import { Button } from '../parts/button.js';
import { Failure, Notice } from '../parts/notice.js';
import { Untrusted } from '../text/untrusted.js';
import { linkTo } from './route.js';
import { useBlock } from './use-block.js';

/** What a person must know on every page. */
export function Banners() {
  const { data: status, error } = useStatus();
  const block = useBlock();
  return (
    <div className="banners">
      {status?.isBlocked && (
        <Notice
          tone="deny"
          action={<Button onClick={() => block.mutate(false)}>Lift the block</Button>}
        >
          <strong>Everything is blocked.</strong> Every call is refused, whatever the rules say.
        </Notice>
      )}
      {status?.managedProblem && (
        <Notice tone="deny">
          <strong>The company’s config cannot be used</strong>, so every call is refused.{' '}
          <a href={linkTo('company')}>See why</a>
        </Notice>
      )}
      {status?.auditProblem && (
        <Notice tone="deny">
          <strong>The last write to the audit log failed.</strong> A call that cannot be recorded is
          refused. <Untrusted text={status.auditProblem} />
        </Notice>
      )}
      {status?.identity && status.identity.state !== 'signed-in' && (
        <Notice tone="ask">
          <strong>Your company’s provider has not confirmed who you are</strong>, so calls are
          refused. <a href={linkTo('company')}>See your identity</a>
        </Notice>
      )}
      {status?.configProblem && (
        <Notice tone="ask">
          <strong>The config file has an error</strong>, so the last good version is in force.{' '}
          <a href={linkTo('rules')}>See the error</a>
        </Notice>
      )}
      {status?.portProblem && (
        <Notice tone="ask">
          <Untrusted text={status.portProblem} />
        </Notice>
      )}
      <Failure error={block.error ?? error} />
    </div>
  );
}
