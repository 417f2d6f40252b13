import { useWaitingRequests, useGrants } from '../daemon/queries.js';
import { PageLayout } from '../parts/layout.js';
import { QueryResult } from '../parts/states.js';
import { pageHref, usePageRoute } from '../shell/route.js';
import { EmptyInbox } from './empty-inbox.js';
import { GrantsTable } from './grants.js';
import { InboxItemView } from './inbox-item.js';
import { InboxList } from './inbox-list.js';
import { useApprovalInbox, type InboxItem } from './use-inbox.js';

export function ApprovalsPage() {
  const approvals = useWaitingRequests();
  const grants = useGrants();
  const isGrants = usePageRoute().item === 'grants';
  const views = (
    <nav className="segments" aria-label="Approvals">
      <a href={pageHref('approvals')} aria-current={isGrants ? undefined : 'page'}>
        Inbox
      </a>
      <a href={pageHref('approvals', 'grants')} aria-current={isGrants ? 'page' : undefined}>
        Standing grants{grants.data?.length ? ` (${grants.data.length})` : ''}
      </a>
    </nav>
  );
  return (
    <PageLayout title="Approvals" actions={views}>
      {isGrants ? (
        <QueryResult query={grants}>{(listed) => <GrantsTable grants={listed} />}</QueryResult>
      ) : (
        <QueryResult query={approvals}>{(listed) => <InboxView listed={listed} />}</QueryResult>
      )}
    </PageLayout>
  );
}

function InboxView({ listed }: { listed: InboxItem[] }) {
  const inbox = useApprovalInbox(listed);
  return inbox.shown ? (
    <div className="split">
      <InboxList inbox={inbox} />
      <InboxItemView item={inbox.shown} inbox={inbox} />
    </div>
  ) : (
    <EmptyInbox />
  );
}
