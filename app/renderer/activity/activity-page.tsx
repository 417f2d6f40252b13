import { Activity, SearchX } from 'lucide-react';
import { useState } from 'react';
import { useDaemonStatus } from '../daemon/queries.js';
import { PageLayout } from '../parts/layout.js';
import { EmptyState, QueryResult } from '../parts/states.js';
import { useDebounced } from '../parts/use-debounced.js';
import { pageHref, usePageRoute } from '../shell/route.js';
import { UntrustedText } from '../text/untrusted.js';
import './activity.css';
import { ActivityChart } from './chart.js';
import { ExportButton } from './export.js';
import { ActivityFilterBar } from './filter-bar.js';
import { EMPTY_ACTIVITY_FILTERS, hasSearchFilters, toRecordSearchQuery } from './filters.js';
import { AuditRecordDetail } from './record-detail.js';
import { AuditRecordList } from './record-list.js';
import { useAuditRecords } from './use-records.js';

const TYPING_MS = 120;

export function ActivityPage() {
  const { item } = usePageRoute();
  const [filters, setFilters] = useState(EMPTY_ACTIVITY_FILTERS);
  const search = toRecordSearchQuery({ ...filters, text: useDebounced(filters.text, TYPING_MS) });
  const records = useAuditRecords(search);
  const nothing = hasSearchFilters(search) ? (
    <EmptyState icon={<SearchX />} title="Nothing matches">
      <p>Try fewer words, or clear the filters.</p>
    </EmptyState>
  ) : (
    <EmptyState icon={<Activity />} title="No activity yet">
      <a href={pageHref('start')}>Make a first call</a>
    </EmptyState>
  );

  return (
    <PageLayout title="Activity" actions={<ExportButton search={toRecordSearchQuery(filters)} />}>
      <ActivityFilterBar
        filters={filters}
        records={records.query.data ?? []}
        onChange={setFilters}
      />
      <div className="split">
        <div className="log">
          <ActivityChart
            search={search}
            onZoom={(since, until) => setFilters({ ...filters, period: 'custom', since, until })}
          />
          <QueryResult query={records.query}>
            {(rows) =>
              rows.length === 0 ? (
                nothing
              ) : (
                <AuditRecordList
                  key={records.searchKey}
                  rows={rows}
                  records={records}
                  chosen={item}
                />
              )
            }
          </QueryResult>
          <RetentionNote />
        </div>
        {item && <AuditRecordDetail key={item} id={item} />}
      </div>
    </PageLayout>
  );
}

/** Tells the user that retention removes older records. */
function RetentionNote() {
  const retention = useDaemonStatus().data?.retention;
  if (!retention) {
    return null;
  }
  const { keeps, removed, problem } = retention;
  return (
    <p className="muted retention-note">
      The log is kept {keeps}. {removed > 0 && `Records up to ${removed} have been removed. `}
      {problem && <UntrustedText text={problem} />}
    </p>
  );
}
