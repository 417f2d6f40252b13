import { Activity, SearchX } from 'lucide-react';
import { useState } from 'react';
import { Page } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/states.js';
import { useDebounced } from '../parts/use-debounced.js';
import { linkTo, useRoute } from '../shell/route.js';
import './activity.css';
import { Chart } from './chart.js';
import { Export } from './export.js';
import { FilterBar } from './filter-bar.js';
import { isNarrowed, NO_FILTERS, toSearch } from './filters.js';
import { RecordDetail } from './record-detail.js';
import { RecordList } from './record-list.js';
import { RetentionNote } from './retention-note.js';
import { useRecords } from './use-records.js';

const TYPING_MS = 120;

export function ActivityPage() {
  const { item } = useRoute();
  const [filters, setFilters] = useState(NO_FILTERS);
  const search = toSearch({ ...filters, text: useDebounced(filters.text, TYPING_MS) });
  const records = useRecords(search);
  const nothing = isNarrowed(search) ? (
    <Empty icon={<SearchX />} title="Nothing matches">
      <p>Try fewer words, or clear the filters.</p>
    </Empty>
  ) : (
    <Empty icon={<Activity />} title="No activity yet">
      <a href={linkTo('start')}>Make a first call</a>
    </Empty>
  );

  return (
    <Page title="Activity" actions={<Export search={toSearch(filters)} />}>
      <FilterBar filters={filters} records={records.query.data ?? []} onChange={setFilters} />
      <div className="split">
        <div className="log">
          <Chart
            search={search}
            onZoom={(since, until) => setFilters({ ...filters, period: 'custom', since, until })}
          />
          <Loaded query={records.query}>
            {(rows) =>
              rows.length === 0 ? (
                nothing
              ) : (
                <RecordList key={records.searchKey} rows={rows} records={records} chosen={item} />
              )
            }
          </Loaded>
          <RetentionNote />
        </div>
        {item && <RecordDetail key={item} id={item} />}
      </div>
    </Page>
  );
}
