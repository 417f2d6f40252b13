import { useEffect, useRef, useState } from 'react';
import { Badge } from '../parts/badge.js';
import { listStepForKey, useKeyDown } from '../parts/keyboard.js';
import { formatTimeOfDay } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import { isConsentRequest, type InboxState, type InboxItem } from './use-inbox.js';
import { HeldOrPendingBadge } from './wait-status.js';

const MAX_NAME = 120;

/** Arrivals go to the end, and no row leaves while the pointer is over the list. */
export function InboxList({ inbox: { open, shown, show } }: { inbox: InboxState }) {
  const list = useRef<HTMLUListElement>(null);
  const [pinned, setPinned] = useState<InboxItem[]>([]);
  const byId = new Map([...pinned, ...(shown ? [shown] : []), ...open].map((row) => [row.id, row]));
  const rows = [...byId.values()].sort(
    (a, b) => a.time.localeCompare(b.time) || a.id.localeCompare(b.id),
  );

  useKeyDown((event) => {
    const step = listStepForKey(event, list.current);
    const next = rows[rows.findIndex(({ id }) => id === shown?.id) + step];
    if (step !== 0 && next) {
      event.preventDefault();
      show(next);
    }
  });
  useEffect(() => {
    const current = list.current?.querySelector<HTMLElement>('[aria-current=true]');
    current?.scrollIntoView({ block: 'nearest' });
    if (list.current?.matches(':focus-within')) {
      current?.focus();
    }
  }, [shown?.id]);

  return (
    <ul
      ref={list}
      className="picker"
      aria-label="Requests"
      onPointerMove={() => pinned.length < rows.length && setPinned(rows)}
      onPointerLeave={() => setPinned([])}
    >
      {rows.map((row) => (
        <li key={row.id}>
          <button type="button" aria-current={row.id === shown?.id} onClick={() => show(row)}>
            <span className="row between">
              <strong className="truncate mono">
                <UntrustedText text={titleOf(row).slice(0, MAX_NAME)} />
              </strong>
              {open.includes(row) ? <StateBadge item={row} /> : <Badge>Closed</Badge>}
            </span>
            <small className="row between">
              <span className="truncate">
                {row.server ?? 'All servers'} ·{' '}
                <UntrustedText
                  text={(isConsentRequest(row) ? row.client : row.agent).slice(0, MAX_NAME)}
                />
              </span>
              <time dateTime={row.time}>{formatTimeOfDay(row.time)}</time>
            </small>
          </button>
        </li>
      ))}
    </ul>
  );
}

function titleOf(item: InboxItem): string {
  return isConsentRequest(item) ? item.id : (item.tool ?? item.method);
}

function StateBadge({ item }: { item: InboxItem }) {
  return isConsentRequest(item) ? (
    <Badge tone="ask">Sign-in</Badge>
  ) : (
    <HeldOrPendingBadge isHeld={item.isHeld} />
  );
}
