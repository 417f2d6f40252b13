import { OctagonX } from 'lucide-react';
import { useEffect } from 'react';
import { usePins, useStatus } from '../daemon/queries.js';
import icon from '../icon.svg';
import { Button } from '../parts/button.js';
import { Failure } from '../parts/notice.js';
import { useIsVisible } from '../parts/use-is-visible.js';
import { useDraft } from '../rules/draft.js';
import { counted } from '../text/format.js';
import { PAGES } from './pages.js';
import { linkTo, useRoute } from './route.js';
import { useBlock } from './use-block.js';

const HIDDEN_POLL_MS = 3000;

export function Sidebar() {
  const { page } = useRoute();
  const { data: status } = useStatus();
  const block = useBlock();
  const draft = useDraft();
  const waiting = status ? status.approvals + status.consents : 0;
  const changed = usePins().data?.length ?? 0;
  useCountInTitle(waiting);

  return (
    <nav className="sidebar" aria-label="Pages">
      <p className="brand">
        <img src={icon} alt="" /> <span className="wide-only">MCP Firewall</span>
      </p>
      <ul className="grow">
        {PAGES.map(({ name, title, icon }) => (
          <li key={name}>
            <a href={linkTo(name)} title={title} aria-current={name === page ? 'page' : undefined}>
              {icon} <span className="grow wide-only">{title}</span>
              {name === 'approvals' && waiting > 0 && <span className="count">{waiting}</span>}
              {name === 'guards' && changed > 0 && <span className="count">{changed}</span>}
              {name === 'rules' && draft && <small className="wide-only">unsaved</small>}
            </a>
          </li>
        ))}
      </ul>
      <p className="for-readers" role="status">
        {waiting > 0 && `${counted(waiting, 'request')} waiting for approval`}
      </p>
      <Failure error={block.error} />
      {status && (
        <div className="standing wide-only">
          <p className="row">
            <span className={`dot tone-${status.isBlocked ? 'deny' : 'allow'}`} />
            <strong>{status.isBlocked ? 'Blocking everything' : 'Running'}</strong>
          </p>
          <small>
            {counted(status.servers.length, 'server')}, {counted(status.connections, 'connection')}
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

/** A hidden tab gets no events, and its title is all that shows of it. */
function useCountInTitle(waiting: number): void {
  const { refetch } = useStatus();
  const isVisible = useIsVisible();
  useEffect(() => {
    const timer = isVisible ? undefined : setInterval(() => void refetch(), HIDDEN_POLL_MS);
    return () => clearInterval(timer);
  }, [isVisible, refetch]);
  useEffect(() => {
    document.title = waiting > 0 ? `(${waiting}) MCP Firewall` : 'MCP Firewall';
  }, [waiting]);
}
