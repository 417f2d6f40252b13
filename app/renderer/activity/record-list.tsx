import { useVirtualizer } from '@tanstack/react-virtual';
import { ArrowUp } from 'lucide-react';
import { useEffect, useRef } from 'react';
import type { AuditRecord } from '../daemon/types.js';
import { stepOf, useKeys } from '../parts/keys.js';
import { goTo, linkTo } from '../shell/route.js';
import { formatBriefly } from '../text/format.js';
import { Untrusted } from '../text/untrusted.js';
import { gistOf } from './gist.js';
import type { Records } from './use-records.js';
import { VerdictBadge } from './verdict.js';

const ROW_HEIGHT = 36;
const ROWS_AHEAD = 20;

interface Props {
  rows: AuditRecord[];
  records: Records;
  chosen: string | undefined;
}

export function RecordList({ rows, records: { query, isLive, setLive }, chosen }: Props) {
  const scroller = useRef<HTMLDivElement>(null);
  // eslint-disable-next-line react-hooks/incompatible-library -- The React Compiler is not in use.
  const virtualizer = useVirtualizer({
    count: rows.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW_HEIGHT,
    overscan: 8,
  });
  const items = virtualizer.getVirtualItems();

  const { hasNextPage, isFetching, fetchNextPage } = query;
  const needsMore = (items.at(-1)?.index ?? 0) > rows.length - ROWS_AHEAD;
  useEffect(() => {
    if (needsMore && hasNextPage && !isFetching) {
      void fetchNextPage();
    }
  }, [needsMore, hasNextPage, isFetching, fetchNextPage]);

  useKeys((event) => {
    const step = stepOf(event, scroller.current);
    const index = rows.findIndex(({ id }) => String(id) === chosen) + step;
    if (step !== 0 && rows[index]) {
      event.preventDefault();
      virtualizer.scrollToIndex(index);
      goTo('activity', rows[index].id);
    }
  });

  return (
    <>
      <div className="record record-heads" aria-hidden>
        <span>Time</span>
        <span>Decision</span>
        <span>Server</span>
        <span>Call</span>
        <span>Agent</span>
      </div>
      <div
        ref={scroller}
        className="scroll"
        onScroll={(event) => setLive(event.currentTarget.scrollTop < ROW_HEIGHT)}
      >
        <ul className="records" aria-label="Records" style={{ height: virtualizer.getTotalSize() }}>
          {items.map(({ index, start, size }) => {
            const record = rows[index];
            return (
              record && (
                <li
                  key={record.id}
                  aria-posinset={index + 1}
                  aria-setsize={hasNextPage ? -1 : rows.length}
                  style={{ top: start, height: size }}
                >
                  <Row record={record} isChosen={String(record.id) === chosen} />
                </li>
              )
            );
          })}
        </ul>
      </div>
      {!isLive && (
        <button type="button" className="floating" onClick={() => virtualizer.scrollToOffset(0)}>
          <ArrowUp /> Paused. Back to live
        </button>
      )}
    </>
  );
}

function Row({ record, isChosen }: { record: AuditRecord; isChosen: boolean }) {
  return (
    <a className="record" href={linkTo('activity', record.id)} aria-current={isChosen}>
      <time className="muted" dateTime={record.time}>
        {formatBriefly(record.time)}
      </time>
      <span>
        <VerdictBadge record={record} />
      </span>
      <span className="truncate">
        <Untrusted text={record.server ?? ''} />
      </span>
      <span className="truncate muted">
        <span className={record.kind === 'call' ? 'mono called' : 'mono'}>
          <Untrusted text={record.tool ?? record.method ?? record.kind} />
        </span>
        <span className="gist">
          <Untrusted text={gistOf(record)} />
        </span>
      </span>
      <span className="truncate muted">
        <Untrusted text={record.agent ?? ''} />
      </span>
    </a>
  );
}
