import { OctagonX } from 'lucide-react';
import { useEffect } from 'react';
import { usePinChanges, useDaemonStatus } from '../daemon/queries.js';
import icon from '../icon.svg';
import { Button } from '../parts/button.js';
import { ErrorNotice } from '../parts/notice.js';
import { useIsTabVisible } from '../parts/use-is-visible.js';
import { useConfigDraft } from '../rules/draft.js';
import { formatCount } from '../text/format.js';
import { WINDOW_PAGES } from './pages.js';
import { pageHref, usePageRoute } from './route.js';
import { useKillSwitch } from './use-kill-switch.js';

const HIDDEN_POLL_MS = 3000;

export function Sidebar() {
  const { page } = usePageRoute();
  const { data: status } = useDaemonStatus();
  const block = useKillSwitch();
  const draft = useConfigDraft();
  const waiting = status ? status.approvals + status.consents : 0;
  const changed = usePinChanges().data?.length ?? 0;
  useCountInTitle(waiting);

  return (
    <nav className="sidebar" aria-label="Pages">
      <p className="brand">
        <img src={icon} alt="" /> <span className="wide-only">MCP Firewall</span>
      </p>
      <ul className="grow">
        {WINDOW_PAGES.map(({ name, title, icon }) => (
          <li key={name}>
            <a
              href={pageHref(name)}
              title={title}
              aria-current={name === page ? 'page' : undefined}
            >
              {icon} <span className="grow wide-only">{title}</span>
              {name === 'approvals' && waiting > 0 && <span className="count">{waiting}</span>}
              {name === 'guards' && changed > 0 && <span className="count">{changed}</span>}
              {name === 'rules' && draft && <small className="wide-only">unsaved</small>}
            </a>
          </li>
        ))}
      </ul>
      <p className="for-readers" role="status">
        {waiting > 0 && `${formatCount(waiting, 'request')} waiting for approval`}
      </p>
      <ErrorNotice error={block.error} />
      {status && (
        <div className="standing wide-only">
          <p className="row">
            <span className={`dot tone-${status.isBlocked ? 'deny' : 'allow'}`} />
            <strong>{status.isBlocked ? 'Blocking everything' : 'Running'}</strong>
          </p>
          <small>
            {formatCount(status.servers.length, 'server')},{' '}
            {formatCount(status.connections, 'connection')}
          </small>
        </div>
      )}
      <Button
        title="Refuse every call until you lift the block"
        disabled={status?.isBlocked}
        onClick={() => block.mutate(true)}
      >
        <OctagonX /> <span className="wide-only">Block everything</span>
      </Button>
    </nav>
  );
}

/** Puts the count in the tab's title. A hidden tab gets no events, so it polls. */
function useCountInTitle(waiting: number): void {
  const { refetch } = useDaemonStatus();
  const isVisible = useIsTabVisible();
  useEffect(() => {
    const timer = isVisible ? undefined : setInterval(() => void refetch(), HIDDEN_POLL_MS);
    return () => clearInterval(timer);
  }, [isVisible, refetch]);
  useEffect(() => {
    document.title = waiting > 0 ? `(${waiting}) MCP Firewall` : 'MCP Firewall';
  }, [waiting]);
}
