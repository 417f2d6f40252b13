import { useWaiting, useGrants } from '../daemon/queries.js';
import { Page } from '../parts/layout.js';
import { Loaded } from '../parts/states.js';
import { linkTo, useRoute } from '../shell/route.js';
import { AllClear } from './all-clear.js';
import { Grants } from './grants.js';
import { RequestList } from './request-list.js';
import { Shown } from './shown.js';
import { useInbox, type Item } from './use-inbox.js';

export function ApprovalsPage() {
  const approvals = useWaiting();
  const grants = useGrants();
  const isGrants = useRoute().item === 'grants';
  const views = (
    <nav className="segments" aria-label="Approvals">
      <a href={linkTo('approvals')} aria-current={isGrants ? undefined : 'page'}>
        Inbox
      </a>
      <a href={linkTo('approvals', 'grants')} aria-current={isGrants ? 'page' : undefined}>
        Standing grants{grants.data?.length ? ` (${grants.data.length})` : ''}
      </a>
    </nav>
  );
  return (
    <Page title="Approvals" actions={views}>
      {isGrants ? (
        <Loaded query={grants}>{(listed) => <Grants grants={listed} />}</Loaded>
      ) : (
        <Loaded query={approvals}>{(listed) => <InboxView listed={listed} />}</Loaded>
      )}
    </Page>
  );
}

function InboxView({ listed }: { listed: Item[] }) {
  const inbox = useInbox(listed);
  return inbox.shown ? (
    <div className="split">
      <RequestList inbox={inbox} />
      <Shown item={inbox.shown} inbox={inbox} />
    </div>
  ) : (
    <AllClear />
  );
}
