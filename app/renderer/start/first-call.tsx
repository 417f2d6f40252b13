import { VerdictBadge } from '../activity/verdict.js';
import { useStatus } from '../daemon/queries.js';
import { CopyLine } from '../parts/copy.js';
import { Notice } from '../parts/notice.js';
import { linkTo } from '../shell/route.js';
import { Untrusted } from '../text/untrusted.js';
import type { StepProps } from './steps.js';

export function FirstCall({ servers, progress: { lastCall } }: StepProps) {
  const { data: status } = useStatus();
  if (lastCall) {
    return (
      <div className="row first-call" role="status">
        <VerdictBadge record={lastCall} />
        <code className="grow truncate">
          <Untrusted text={lastCall.tool ?? lastCall.method ?? ''} />
        </code>
        <a className="button primary" href={linkTo('activity', lastCall.id)}>
          See why
        </a>
      </div>
    );
  }
  if (status?.approvals) {
    return (
      <Notice tone="ask">
        A call is waiting for you. <a href={linkTo('approvals')}>Answer it</a>
      </Notice>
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
      {hasStarter && <CopyLine text="mcp-firewall call files list_allowed_directories" />}
    </>
  );
}
