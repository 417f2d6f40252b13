import type { Database } from '../store/database.js';
import { readCursor } from './cursors.js';
import { JOIN_ENDING, RECORD_COLUMNS, toRecord, type RecordRow } from './read-records.js';
import type { AuditRecord, Decision, Kind } from './record.js';
import { PERIOD_ENTRIES, UNINDEXED_IDS } from './search-index.js';
import { FILTER_FIELDS, filterTerms, linkTerms, recordTerms, textTerms } from './terms.js';

export interface Filter {
  /** Words that must all occur. No character has a special meaning. */
  text?: string;
  /** The last word may be unfinished, unless a space follows it. */
  typing?: boolean;
  server?: string;
  tool?: string;
  agent?: string;
  decision?: Decision;
  /** Only what passed, and a simulated rule would have refused. */
  simulated?: boolean;
  /** Milliseconds since the epoch, inclusive. */
  since?: number;
  until?: number;
}

export interface Page {
  limit: number;
  /** Record ids, exclusive. */
  before?: number;
  after?: number;
  oldestFirst?: boolean;
}

export interface Moment {
  id: number;
  /** Milliseconds since the epoch. */
  time: number;
  kind: Kind;
  decision: Decision;
}

const WOULD_BE_REFUSED = `record.simulated IS NOT NULL AND record.decision = 'allow'
  AND record.simulated ->> 'decision' = 'deny'`;

/** What a search reads of each match. */
interface View<Row, Found> {
  columns: string;
  join: string;
  fromRow: (row: Row) => Found;
  fromRecord: (record: AuditRecord) => Found;
}

const RECORDS: View<RecordRow, AuditRecord> = {
  columns: RECORD_COLUMNS,
  join: JOIN_ENDING,
  fromRow: toRecord,
  fromRecord: (record) => record,
};

const MOMENTS: View<Moment, Moment> = {
  columns: 'record.id, record.time, record.kind, record.decision',
  join: '',
  fromRow: (row) => row,
  fromRecord: ({ id, time, kind, decision }) => ({ id, time: Date.parse(time), kind, decision }),
};

interface Search {
  filter: Filter;
  /** The terms of each word of the text. */
  phrases: string[];
  /** One more phrase, whose last term is only the start of a term. */
  prefix: string | undefined;
  firstId: number;
  lastId: number;
  limit: number;
  order: 'ASC' | 'DESC';
}

/**
 * One page of the matching records, newest first. It sees every committed record, however far
 * behind the index is, and writes nothing.
 */
export function searchRecords(database: Database, filter: Filter, page: Page): AuditRecord[] {
  return find(database, filter, page, RECORDS);
}

/** The same page with only what a chart needs, which is many times quicker to read. */
export function searchMoments(database: Database, filter: Filter, page: Page): Moment[] {
  return find(database, filter, page, MOMENTS);
}

export function findRecord(database: Database, id: number): AuditRecord | undefined {
  return searchRecords(database, {}, { after: id - 1, before: id + 1, limit: 1 })[0];
}

function find<Row, Found extends { id: number }>(
  database: Database,
  filter: Filter,
  page: Page,
  view: View<Row, Found>,
): Found[] {
  const words = filter.text?.match(/\S+/g) ?? [];
  const phrases = words.map((word) => textTerms(word).join(' ')).filter((phrase) => phrase !== '');
  if (words.length > 0 && phrases.length === 0) {
    return [];
  }
  const isUnfinished = filter.typing && /[\p{L}\p{N}\p{M}]$/u.test(filter.text ?? '');
  const search: Search = {
    filter,
    prefix: isUnfinished ? phrases.pop() : undefined,
    phrases: [...new Set(phrases)],
    firstId: (page.after ?? 0) + 1,
    lastId: (page.before ?? Number.MAX_SAFE_INTEGER) - 1,
    limit: page.limit,
    order: page.oldestFirst ? 'ASC' : 'DESC',
  };

  // One snapshot, or a batch indexed between the two reads could be missed by both.
  const found = database.transaction(() => {
    const indexed = readCursor(database, 'indexed');
    return [
      ...searchIndex(database, search, indexed, view),
      ...scanRest(database, search, indexed).map(view.fromRecord),
    ];
  })();

  return [...new Map(found.map((each) => [each.id, each])).values()]
    .sort((one, other) => (page.oldestFirst ? one.id - other.id : other.id - one.id))
    .slice(0, page.limit);
}

function searchIndex<Row, Found>(
  database: Database,
  search: Search,
  indexed: number,
  { columns, join, fromRow }: View<Row, Found>,
): Found[] {
  const period = idsOfPeriod(database, search.filter);
  const match = matchExpression(search);
  const id = match ? 'audit_terms.rowid' : 'record.id';
  const source = match
    ? `audit_terms(@match) CROSS JOIN audit_log AS record ON record.id = ${id}`
    : 'audit_log AS record';

  const select = database.prepare<object, Row>(
    `SELECT ${columns} FROM ${source} ${join}
     WHERE ${id} BETWEEN @firstId AND @lastId AND ${conditions(search.filter)}
     ORDER BY ${id} ${search.order} LIMIT @limit`,
  );
  const rows = select.all({
    ...search.filter,
    match,
    // FTS5 skips to a bound only if it is an integer, which a number is not.
    firstId: BigInt(Math.max(search.firstId, period.firstId)),
    lastId: BigInt(Math.min(search.lastId, period.lastId, indexed)),
    limit: search.limit,
  });
  return rows.map(fromRow);
}

/** Matches, in the way that FTS5 would, the records that the index has yet to reach. */
function scanRest(database: Database, search: Search, indexed: number): AuditRecord[] {
  const { filter, phrases, prefix, firstId, lastId, limit } = search;
  const wanted = [...phrases.map((phrase) => ` ${phrase} `), ...(prefix ? [` ${prefix}`] : [])];
  const select = database.prepare<object, RecordRow>(
    `SELECT ${RECORD_COLUMNS} FROM audit_log AS record ${JOIN_ENDING}
     WHERE record.id IN (${UNINDEXED_IDS}) AND record.id BETWEEN @firstId AND @lastId
       AND ${conditions(filter)}
     ORDER BY record.id ${search.order}`,
  );

  const found: AuditRecord[] = [];
  const through = Number.MAX_SAFE_INTEGER;
  for (const row of select.iterate({ ...filter, indexed, through, firstId, lastId })) {
    const record = toRecord(row);
    const terms = wanted.length > 0 ? ` ${recordTerms(record)} ` : '';
    if (wanted.every((phrase) => terms.includes(phrase)) && found.push(record) >= limit) {
      break;
    }
  }
  return found;
}

/** No term contains a quote, so nothing that a person types is read as FTS5's syntax. */
function matchExpression({ filter, phrases, prefix }: Search): string {
  const links = (phrase: string): string[] => linkTerms(phrase.split(' '));
  const required = new Set([...phrases.flatMap(links), ...filterTerms(filter), ...phrases]);
  const whole = Array.from(required, (phrase) => `"${phrase}"`);
  const started = prefix ? [...links(prefix), prefix].map((phrase) => `"${phrase}"*`) : [];
  return [...whole, ...started].join(' ');
}

function conditions(filter: Filter): string {
  const fields = FILTER_FIELDS.filter((field) => filter[field] !== undefined);
  return [
    'record.record_id IS NULL',
    ...fields.map((field) => `record.${field} = @${field}`),
    ...(filter.simulated ? [WOULD_BE_REFUSED] : []),
    ...(filter.since === undefined ? [] : ['record.time >= @since']),
    ...(filter.until === undefined ? [] : ['record.time <= @until']),
  ].join(' AND ');
}

/** Bounds the ids of the indexed records in a span of time, even if the clock was ever set back. */
export function idsOfPeriod(
  database: Database,
  filter: Filter,
): { firstId: number; lastId: number } {
  if (filter.since === undefined && filter.until === undefined) {
    return { firstId: 0, lastId: Infinity };
  }
  const bounds = database
    .prepare<[number, number], { firstId: number | null; lastId: number | null }>(
      `SELECT min(first_id) AS firstId, max(first_id) + ${PERIOD_ENTRIES - 1} AS lastId
       FROM audit_periods WHERE latest >= ? AND earliest <= ?`,
    )
    .get(filter.since ?? -Infinity, filter.until ?? Infinity);
  return { firstId: bounds?.firstId ?? 0, lastId: bounds?.lastId ?? 0 };
}
