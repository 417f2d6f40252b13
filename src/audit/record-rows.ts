import { toValidJson } from '../platform/json/json-text.js';
import type { AuditRecord } from './record.js';
import type { SearchableTexts } from './search/terms.js';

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
