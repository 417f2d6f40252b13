import type { AuditEntry } from '../platform/database/audit-chain.js';
import { toValidJson } from '../platform/json/json-text.js';
import type { AuditRecord, CallCompletion, CallOutcome, NewAuditRecord } from './record.js';
import type { SearchableTexts } from './search/terms.js';
import { truncateJsonStrings, truncateWithCount } from './truncate.js';

type ObjectField = 'person' | 'simulated' | 'grounds' | 'approval';
type ListField = 'rules' | 'reasons' | 'profiles' | 'cut';

/** A record as SQLite returns it, with objects and lists as JSON text. */
export type AuditRecordRow = Omit<AuditRecord, 'time' | 'agentVerified' | ObjectField | ListField> &
  Record<ObjectField | ListField | 'endCut', string | null> & {
    time: number;
    agentVerified: number | null;
  };

/** Joins each `record` to its `ending`: the later entry, if any, that gives its outcome. */
export const JOIN_CALL_OUTCOME_SQL = `
  LEFT JOIN audit_log AS ending ON ending.record_id = record.id AND ending.kind = 'outcome'`;

const DETAIL = `coalesce(record.detail || ' ' || ending.detail, record.detail, ending.detail)`;

/** Selects an `AuditRecordRow` from a `record` and its `ending`. */
export const AUDIT_COLUMNS_SQL = `
  record.id, record.time, record.kind, record.agent, record.agent_verified AS agentVerified,
  record.client, record.project, record.server, record.sender AS "from", record.method,
  record.tool, record.decision, record.rules, record.reasons, record.approval, record.profiles,
  record.simulated, record.grounds, record.person,
  record.policy_version AS policyVersion,
  coalesce(ending.outcome, record.outcome, 'pending') AS outcome, ending.duration_ms AS durationMs,
  ${DETAIL} AS detail,
  record.cut, ending.cut AS endCut, record.arguments`;

export function toAuditRecord({ endCut, ...row }: AuditRecordRow): AuditRecord {
  return {
    ...row,
    time: new Date(row.time).toISOString(),
    agentVerified: row.agentVerified === null ? null : row.agentVerified === 1,
    rules: parseList(row.rules),
    reasons: parseList(row.reasons),
    // Only `recordToChainEntry` writes these columns.
    simulated: JSON.parse(row.simulated ?? 'null') as AuditRecord['simulated'],
    grounds: JSON.parse(row.grounds ?? 'null') as AuditRecord['grounds'],
    person: JSON.parse(row.person ?? 'null') as AuditRecord['person'],
    approval: JSON.parse(row.approval ?? 'null') as AuditRecord['approval'],
    profiles: parseList(row.profiles),
    cut: [...new Set([...parseList<string>(row.cut), ...parseList<string>(endCut)])],
    // Checked here rather than on the way in, where a call would have to wait for it.
    arguments: row.arguments === null ? null : toValidJson(row.arguments),
  };
}

/** Selects a `SearchableAuditRow` from a `record` and its `ending`. */
export const SEARCHABLE_COLUMNS_SQL = `
  record.tool, record.rules, record.reasons, ${DETAIL} AS detail, record.arguments`;

export type SearchableAuditRow = Pick<AuditRecordRow, keyof SearchableTexts>;

export function toSearchableTexts(row: SearchableAuditRow): SearchableTexts {
  return {
    tool: row.tool,
    rules: parseList(row.rules),
    reasons: parseList(row.reasons),
    detail: row.detail,
    arguments: row.arguments === null ? null : toValidJson(row.arguments),
  };
}

function parseList<Item>(json: string | null): Item[] {
  // Only `recordToChainEntry` and `outcomeToChainEntry` write these columns.
  return json === null ? [] : (JSON.parse(json) as Item[]);
}

/** In UTF-16 code units, each of which takes at least one byte. */
const LIMITS = { name: 1024, detail: 4096, arguments: 256 * 1024 };
const MAX_LIST_ITEMS = 256;

/** The entry that stores a record, with a limit on every field that an agent or a server controls. */
export function recordToChainEntry(record: NewAuditRecord, time: number): AuditEntry {
  const limiter = new FieldLimiter();
  const fields = {
    kind: record.kind,
    time,
    agent: limiter.text('agent', record.agent),
    agent_verified: record.agentVerified === undefined ? undefined : Number(record.agentVerified),
    person: record.person && JSON.stringify(record.person),
    client: limiter.text('client', record.client),
    project: limiter.text('project', record.project),
    server: limiter.text('server', record.server),
    sender: record.from,
    method: limiter.text('method', record.method),
    tool: limiter.text('tool', record.tool),
    arguments: limiter.json('arguments', record.arguments),
    decision: record.decision,
    rules: limiter.list('rules', record.rules, (rule) => limiter.text('rules', rule)),
    reasons: limiter.list('reasons', record.reasons, (reason) => limiter.text('reasons', reason)),
    detail: limiter.text('detail', record.detail, LIMITS.detail),
    profiles: limiter.list('profiles', record.profiles, ({ url, source }) => ({
      url: limiter.text('profiles', url),
      source,
    })),
    approval: record.approval && JSON.stringify(record.approval),
    simulated: record.simulated && JSON.stringify(record.simulated),
    grounds: record.grounds,
    policy_version: record.policyVersion,
    outcome: record.outcome ?? impliedOutcome(record),
  };
  return { cut: limiter.truncatedFields(), ...fields };
}

/** The entry that adds an outcome to the record `id`. */
export function outcomeToChainEntry(id: number, end: CallCompletion, time: number): AuditEntry {
  const limiter = new FieldLimiter();
  const detail = limiter.text('detail', end.detail, LIMITS.detail);
  return {
    kind: 'outcome',
    time,
    record_id: id,
    outcome: end.outcome,
    duration_ms: Math.round(end.durationMs * 100) / 100,
    detail,
    cut: limiter.truncatedFields(),
  };
}

/** Only an allowed call or handshake gets its outcome later. */
function impliedOutcome({ kind, decision }: NewAuditRecord): CallOutcome | undefined {
  if (decision === 'deny') {
    return 'refused';
  }
  return kind === 'call' || kind === 'handshake' ? undefined : 'ok';
}

/** Truncates fields, and remembers which ones. */
class FieldLimiter {
  private readonly cut = new Set<string>();

  text(field: string, text: string | undefined, limit = LIMITS.name): string | undefined {
    this.noteIfOver(field, text, limit);
    return text && truncateWithCount(text, limit);
  }

  json(field: string, json: string | undefined): string | undefined {
    this.noteIfOver(field, json, LIMITS.arguments);
    return json && truncateJsonStrings(json, LIMITS.arguments);
  }

  list<T>(field: string, items: T[] | undefined, limit: (item: T) => unknown): string | undefined {
    this.noteIfOver(field, items, MAX_LIST_ITEMS);
    return items?.length ? JSON.stringify(items.slice(0, MAX_LIST_ITEMS).map(limit)) : undefined;
  }

  truncatedFields(): string | undefined {
    return this.cut.size > 0 ? JSON.stringify([...this.cut]) : undefined;
  }

  private noteIfOver(field: string, value: { length: number } | undefined, limit: number): void {
    if (value !== undefined && value.length > limit) {
      this.cut.add(field);
    }
  }
}
