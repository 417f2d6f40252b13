import { useDaemonStatus } from '../daemon/queries.js';
import { Button } from '../parts/button.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { UntrustedText } from '../text/untrusted.js';
import { pageHref } from './route.js';
import { useKillSwitch } from './use-kill-switch.js';

/** The warnings that every page shows. */
export function StatusBanners() {
  const { data: status, error } = useDaemonStatus();
  const block = useKillSwitch();
  return (
    <div className="banners">
      {status?.isBlocked && (
        <NoticeBox
          tone="deny"
          action={<Button onClick={() => block.mutate(false)}>Lift the block</Button>}
        >
          <strong>Everything is blocked.</strong> Every call is refused, whatever the rules say.
        </NoticeBox>
      )}
      {status?.managedProblem && (
        <NoticeBox tone="deny">
          <strong>The company’s config cannot be used</strong>, so every call is refused.{' '}
          <a href={pageHref('company')}>See why</a>
        </NoticeBox>
      )}
      {status?.auditProblem && (
        <NoticeBox tone="deny">
          <strong>The last write to the audit log failed.</strong> A call that cannot be recorded is
          refused. <UntrustedText text={status.auditProblem} />
        </NoticeBox>
      )}
      {status?.identity && status.identity.state !== 'signed-in' && (
        <NoticeBox tone="ask">
          <strong>Your company’s provider has not confirmed who you are</strong>, so calls are
          refused. <a href={pageHref('company')}>See your identity</a>
        </NoticeBox>
      )}
      {status?.configProblem && (
        <NoticeBox tone="ask">
          <strong>The config file has an error</strong>, so the last good version is in force.{' '}
          <a href={pageHref('rules')}>See the error</a>
        </NoticeBox>
      )}
      {status?.portProblem && (
        <NoticeBox tone="ask">
          <UntrustedText text={status.portProblem} />
        </NoticeBox>
      )}
      <ErrorNotice error={block.error ?? error} />
    </div>
  );
}
