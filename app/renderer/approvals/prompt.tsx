import { ChevronLeft, ChevronRight } from 'lucide-react';
import { useWaiting } from '../daemon/queries.js';
import icon from '../icon.svg';
import { Button } from '../parts/button.js';
import { stepOf, useKeys } from '../parts/keys.js';
import { Loaded } from '../parts/states.js';
import { AllClear } from './all-clear.js';
import { Shown } from './shown.js';
import { isConsent, useInbox, type Item } from './use-inbox.js';

/** The inbox for a small window: one request at a time. */
export function Prompt() {
  return <Loaded query={useWaiting()}>{(listed) => <Pager listed={listed} />}</Loaded>;
}

function Pager({ listed }: { listed: Item[] }) {
  const inbox = useInbox(listed);
  const { open, shown, show } = inbox;
  const place = open.findIndex(({ id }) => id === shown?.id);
  const [previous, next] = [open[place - 1], open[place + 1]];
  useKeys((event) => {
    const step = stepOf(event, null);
    if (step !== 0 && open[place + step]) {
      show(open[place + step]);
    }
  });
  if (!shown) {
    return <AllClear />;
  }
  return (
    <>
      <div className="pager row">
        <img src={icon} alt="" />
        <strong className="grow">Allow this {isConsent(shown) ? 'sign-in' : 'call'}?</strong>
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
      <Shown item={shown} inbox={inbox} />
    </>
  );
}
