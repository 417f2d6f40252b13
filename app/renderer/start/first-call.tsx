import { DecisionBadge } from '../activity/decision.js';
import { useDaemonStatus } from '../daemon/queries.js';
import { CopyableLine } from '../parts/copy.js';
import { NoticeBox } from '../parts/notice.js';
import { pageHref } from '../shell/route.js';
import { UntrustedText } from '../text/untrusted.js';
import type { OnboardingStepProps } from './progress.js';

export function FirstCallStep({ servers, progress: { lastCall } }: OnboardingStepProps) {
  const { data: status } = useDaemonStatus();
  if (lastCall) {
    return (
      <div className="row first-call" role="status">
        <DecisionBadge record={lastCall} />
        <code className="grow truncate">
          <UntrustedText text={lastCall.tool ?? lastCall.method ?? ''} />
        </code>
        <a className="button primary" href={pageHref('activity', lastCall.id)}>
          See why
        </a>
      </div>
    );
  }
  if (status?.approvals) {
    return (
      <NoticeBox tone="ask">
        A call is waiting for you. <a href={pageHref('approvals')}>Answer it</a>
      </NoticeBox>
    );
  }
  const hasStarter = servers.some(
    ({ name, transport }) => name === 'files' && transport === 'stdio',
  );
  return (
    <>
      <p className="muted">
        Ask your agent to use one of the tools, and the call shows up here.
        {hasStarter && ' Or try one from a terminal:'}
      </p>
      {hasStarter && <CopyableLine text="mcp-firewall call files list_allowed_directories" />}
    </>
  );
}
