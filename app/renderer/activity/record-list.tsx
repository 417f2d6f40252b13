import { useVirtualizer } from '@tanstack/react-virtual';
import { visit } from 'jsonc-parser';
import { ArrowUp } from 'lucide-react';
import { useEffect, useRef } from 'react';
import type { AuditRecord } from '../daemon/types.js';
import { listStepForKey, useKeyDown } from '../parts/keyboard.js';
import { goToPage, pageHref } from '../shell/route.js';
import { formatShortTimestamp } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import { DecisionBadge } from './decision.js';
import type { AuditRecordsQuery } from './use-records.js';

const ROW_HEIGHT = 36;
const ROWS_AHEAD = 20;

interface Props {
  rows: AuditRecord[];
  records: AuditRecordsQuery;
  chosen: string | undefined;
}

export function AuditRecordList({ rows, records: { query, isLive, setLive }, chosen }: Props) {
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

  useKeyDown((event) => {
    const step = listStepForKey(event, scroller.current);
    const index = rows.findIndex(({ id }) => String(id) === chosen) + step;
    if (step !== 0 && rows[index]) {
      event.preventDefault();
      virtualizer.scrollToIndex(index);
      goToPage('activity', rows[index].id);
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
    <a className="record" href={pageHref('activity', record.id)} aria-current={isChosen}>
      <time className="muted" dateTime={record.time}>
        {formatShortTimestamp(record.time)}
      </time>
      <span>
        <DecisionBadge record={record} />
      </span>
      <span className="truncate">
        <UntrustedText text={record.server ?? ''} />
      </span>
      <span className="truncate muted">
        <span className={record.kind === 'call' ? 'mono called' : 'mono'}>
          <UntrustedText text={record.tool ?? record.method ?? record.kind} />
        </span>
        <span className="gist">
          <UntrustedText text={recordPreview(record)} />
        </span>
      </span>
      <span className="truncate muted">
        <UntrustedText text={record.agent ?? ''} />
      </span>
    </a>
  );
}

const LENGTH = 160;

/** The start of a record's arguments or detail, to tell one row from the next. */
function recordPreview({ kind, arguments: json, detail }: AuditRecord): string {
  const whole = kind === 'call' && json !== null ? valuesIn(json).join(' · ') : (detail ?? '');
  const line = whole.replace(/\s*\n\s*/g, ' ');
  return line.length > LENGTH ? `${line.slice(0, LENGTH)}…` : line;
}

function valuesIn(json: string): string[] {
  const values: string[] = [];
  visit(json, {
    onLiteralValue(value: unknown, offset, length) {
      values.push(typeof value === 'string' ? value : json.slice(offset, offset + length));
    },
  });
  return values;
}
