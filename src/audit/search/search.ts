import type { Database, SqlStatement } from '../../platform/database/database.js';
import { readAuditCursor } from '../cursors.js';
import {
  JOIN_CALL_OUTCOME_SQL,
  AUDIT_COLUMNS_SQL,
  SEARCHABLE_COLUMNS_SQL,
  toAuditRecord,
  toSearchableTexts,
  type AuditRecordRow,
  type SearchableAuditRow,
} from '../record-rows.js';
import type { AuditRecord, AuditDecision, AuditRecordKind } from '../record.js';
import { IDS_PER_TIME_BUCKET, SIMULATED_DENIAL_SQL, UNINDEXED_IDS_SQL } from './search-index.js';
import { AUDIT_FILTER_FIELDS, searchTermsOfFilter, AuditSearchWords, toFtsQuery } from './terms.js';

export interface AuditFilter {
  /** Words that must all occur. No character has a special meaning. */
  text?: string;
  /** The last word may be unfinished, unless a space follows it. */
  typing?: boolean;
  server?: string;
  tool?: string;
  agent?: string;
  decision?: AuditDecision;
  /** Only allowed calls that a simulated rule would have refused. */
  simulated?: boolean;
  /** Milliseconds since the epoch, inclusive. */
  since?: number;
  until?: number;
}

export interface AuditPageRequest {
  limit: number;
  /** Record ids, exclusive. */
  before?: number;
  after?: number;
  oldestFirst?: boolean;
}

export interface TimelinePoint {
  id: number;
  /** Milliseconds since the epoch. */
  time: number;
  kind: AuditRecordKind;
  decision: AuditDecision;
}

/** Testing this many characters of arguments costs as much as one more record. */
const CHARACTERS_PER_RECORD = 250;
const MIN_CANDIDATES = 1000;

/** What a search reads of each match. Each column costs more than finding the match did. */
interface Columns {
  columns: string;
  join: string;
  /** A row is then an array, which is quicker to make. */
  isRaw: boolean;
}

interface View<Row, Found> extends Columns {
  fromRow: (row: Row) => Found;
  fromRecord: (record: AuditRecord) => Found;
}

const RECORDS: View<AuditRecordRow, AuditRecord> = {
  columns: AUDIT_COLUMNS_SQL,
  join: JOIN_CALL_OUTCOME_SQL,
  isRaw: false,
  fromRow: toAuditRecord,
  fromRecord: (record) => record,
};

const TIMELINE_POINTS: View<[number, number, AuditRecordKind, AuditDecision], TimelinePoint> = {
  columns: 'record.id, record.time, record.kind, record.decision',
  join: '',
  isRaw: true,
  fromRow: ([id, time, kind, decision]) => ({ id, time, kind, decision }),
  fromRecord: ({ id, time, kind, decision }) => ({ id, time: Date.parse(time), kind, decision }),
};

const TEXTS: Columns = { ...RECORDS, columns: `record.id, ${SEARCHABLE_COLUMNS_SQL}` };

interface Search {
  database: Database;
  filter: AuditFilter;
  text: AuditSearchWords;
  /** The entries up to this one are in the index. */
  indexed: number;
  firstId: number;
  lastId: number;
  limit: number;
  order: 'ASC' | 'DESC';
}

/**
 * One page of the matching records, newest first. It sees every committed record, however far
 * behind the index is, and writes nothing.
 */
export function searchAuditRecords(
  database: Database,
  filter: AuditFilter,
  page: AuditPageRequest,
): AuditRecord[] {
  return find(database, filter, page, RECORDS);
}

/** The same page with only what a chart needs, which is many times quicker to read. */
export function searchTimelinePoints(
  database: Database,
  filter: AuditFilter,
  page: AuditPageRequest,
): TimelinePoint[] {
  return find(database, filter, page, TIMELINE_POINTS);
}

export function findAuditRecord(database: Database, id: number): AuditRecord | undefined {
  return searchAuditRecords(database, {}, { after: id - 1, before: id + 1, limit: 1 })[0];
}

function find<Row, Found extends { id: number }>(
  database: Database,
  filter: AuditFilter,
  page: AuditPageRequest,
  view: View<Row, Found>,
): Found[] {
  const text = AuditSearchWords.parse(filter.text ?? '', filter.typing ?? false);
  if (!text) {
    return [];
  }
  const { after = 0, before = Number.MAX_SAFE_INTEGER, limit, oldestFirst } = page;
  const [firstId, lastId] = [after + 1, before - 1];
  const order = oldestFirst ? 'ASC' : 'DESC';

  // One snapshot, or a batch indexed between the two reads could be missed by both.
  const found = database.transaction(() => {
    const indexed = readAuditCursor(database, 'indexed');
    const search: Search = { database, filter, text, indexed, firstId, lastId, limit, order };
    const rest = scanUnindexed(search).map(view.fromRecord);
    const restIds = new Set(rest.map(({ id }) => id));
    return [...searchIndex(search, view).filter(({ id }) => !restIds.has(id)), ...rest];
  })();

  return found
    .sort((one, other) => (oldestFirst ? one.id - other.id : other.id - one.id))
    .slice(0, limit);
}

function searchIndex<Row, Found>(search: Search, view: View<Row, Found>): Found[] {
  const { query, isExact } = search.text.fastQuery(search.database);
  const ids = isExact ? undefined : filterCandidates(search, query);
  if (ids) {
    const select = search.database.prepare<[string], Row>(
      `SELECT ${view.columns} FROM audit_log AS record ${view.join}
       WHERE record.id IN (SELECT value FROM json_each(?))`,
    );
    return select.raw(view.isRaw).all(JSON.stringify(ids)).map(view.fromRow);
  }
  const exact = isExact ? query : search.text.exactQuery();
  return selectIndexed<Row>(search, exact, view).all().map(view.fromRow);
}

/**
 * Fills the page by testing the records that a wider query matches, which is quick if many pass.
 * If few do, it gives up: then the exact query is likely to have few matches to read. The two costs
 * balance when it tests the square root of the log.
 */
function filterCandidates(search: Search, query: string[]): number[] | undefined {
  const unlimited = { ...search, limit: -1 };
  const select = selectIndexed<SearchableAuditRow & { id: number }>(unlimited, query, TEXTS);
  let budget = Math.max(Math.sqrt(search.indexed), MIN_CANDIDATES);
  const ids: number[] = [];
  for (const row of select.iterate()) {
    budget -= 1 + (row.arguments?.length ?? 0) / CHARACTERS_PER_RECORD;
    if (budget < 0) {
      return undefined;
    }
    if (search.text.matches(toSearchableTexts(row)) && ids.push(row.id) >= search.limit) {
      break;
    }
  }
  return ids;
}

function selectIndexed<Row>(search: Search, query: string[], view: Columns): SqlStatement<[], Row> {
  const { database, filter, indexed } = search;
  const period = auditIdRangeOfPeriod(database, filter);
  const match = toFtsQuery(searchTermsOfFilter(filter), query);
  const id = match ? 'audit_terms.rowid' : 'record.id';
  const source = match
    ? `audit_terms(@match) CROSS JOIN audit_log AS record ON record.id = ${id}`
    : 'audit_log AS record';

  const select = database.prepare<unknown[], Row>(
    `SELECT ${view.columns} FROM ${source} ${view.join}
     WHERE ${id} BETWEEN @firstId AND @lastId AND ${conditions(filter)}
     ORDER BY ${id} ${search.order} LIMIT @limit`,
  );
  return select.raw(view.isRaw).bind({
    ...filter,
    match,
    // FTS5 skips to a bound only if it is an integer, which a number is not.
    firstId: BigInt(Math.max(search.firstId, period.firstId)),
    lastId: BigInt(Math.min(search.lastId, period.lastId, indexed)),
    limit: search.limit,
  });
}

/** Matches the records that are not indexed yet. */
function scanUnindexed(search: Search): AuditRecord[] {
  const { database, filter, text, indexed, firstId, lastId, limit } = search;
  const select = database.prepare<object, AuditRecordRow>(
    `SELECT ${AUDIT_COLUMNS_SQL} FROM audit_log AS record ${JOIN_CALL_OUTCOME_SQL}
     WHERE record.id IN (${UNINDEXED_IDS_SQL}) AND record.id BETWEEN @firstId AND @lastId
       AND ${conditions(filter)}
     ORDER BY record.id ${search.order}`,
  );

  const found: AuditRecord[] = [];
  const through = Number.MAX_SAFE_INTEGER;
  for (const row of select.iterate({ ...filter, indexed, through, firstId, lastId })) {
    const record = toAuditRecord(row);
    if (text.matches(record) && found.push(record) >= limit) {
      break;
    }
  }
  return found;
}

function conditions(filter: AuditFilter): string {
  const fields = AUDIT_FILTER_FIELDS.filter((field) => filter[field] !== undefined);
  return [
    'record.record_id IS NULL',
    ...fields.map((field) => `record.${field} = @${field}`),
    ...(filter.simulated ? [SIMULATED_DENIAL_SQL] : []),
    ...(filter.since === undefined ? [] : ['record.time >= @since']),
    ...(filter.until === undefined ? [] : ['record.time <= @until']),
  ].join(' AND ');
}

/** Bounds the ids of the indexed records in a span of time, even if the clock was ever set back. */
export function auditIdRangeOfPeriod(
  database: Database,
  filter: AuditFilter,
): { firstId: number; lastId: number } {
  if (filter.since === undefined && filter.until === undefined) {
    return { firstId: 0, lastId: Infinity };
  }
  const bounds = database
    .prepare<[number, number], { firstId: number | null; lastId: number | null }>(
      `SELECT min(first_id) AS firstId, max(first_id) + ${IDS_PER_TIME_BUCKET - 1} AS lastId
       FROM audit_periods WHERE latest >= ? AND earliest <= ?`,
    )
    .get(filter.since ?? -Infinity, filter.until ?? Infinity);
  return { firstId: bounds?.firstId ?? 0, lastId: bounds?.lastId ?? 0 };
}
