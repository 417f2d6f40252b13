import { ChevronLeft, ChevronRight } from 'lucide-react';
import { useWaitingRequests } from '../daemon/queries.js';
import icon from '../icon.svg';
import { Button } from '../parts/button.js';
import { listStepForKey, useKeyDown } from '../parts/keyboard.js';
import { QueryResult } from '../parts/states.js';
import { EmptyInbox } from './empty-inbox.js';
import { InboxItemView } from './inbox-item.js';
import { isConsentRequest, useApprovalInbox, type InboxItem } from './use-inbox.js';

/** The inbox for a small window: one request at a time. */
export function ApprovalPrompt() {
  return (
    <QueryResult query={useWaitingRequests()}>{(listed) => <Pager listed={listed} />}</QueryResult>
  );
}

function Pager({ listed }: { listed: InboxItem[] }) {
  const inbox = useApprovalInbox(listed);
  const { open, shown, show } = inbox;
  const place = open.findIndex(({ id }) => id === shown?.id);
  const [previous, next] = [open[place - 1], open[place + 1]];
  useKeyDown((event) => {
    const step = listStepForKey(event, null);
    if (step !== 0 && open[place + step]) {
      show(open[place + step]);
    }
  });
  if (!shown) {
    return <EmptyInbox />;
  }
  return (
    <>
      <div className="pager row">
        <img src={icon} alt="" />
        <strong className="grow">Allow this {isConsentRequest(shown) ? 'sign-in' : 'call'}?</strong>
        {(previous ?? next) && (
          <>
            <small>{place < 0 ? `${open.length} waiting` : `${place + 1} of ${open.length}`}</small>
            <Button
              look="quiet"
              aria-label="Previous request"
              disabled={!previous}
              onClick={() => show(previous)}
            >
              <ChevronLeft />
            </Button>
            <Button
              look="quiet"
              aria-label="Next request"
              disabled={!next}
              onClick={() => show(next)}
            >
              <ChevronRight />
            </Button>
          </>
        )}
      </div>
      <InboxItemView item={shown} inbox={inbox} />
    </>
  );
}
