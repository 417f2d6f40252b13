import { toValidJson } from '../platform/json/json-text.js';
import type {
  RecordedProfile,
  RecordedApproval,
  AuditRecord,
  DecisionInputs,
  RecordedUser,
  SimulatedDecision,
} from './record.js';
import type { SearchableTexts } from './search/terms.js';

type StoredDifferently =
  | 'time'
  | 'agentVerified'
  | 'person'
  | 'rules'
  | 'reasons'
  | 'simulated'
  | 'grounds'
  | 'approval'
  | 'profiles'
  | 'cut';

export interface AuditRecordRow extends Omit<AuditRecord, StoredDifferently> {
  time: number;
  agentVerified: number | null;
  person: string | null;
  rules: string | null;
  reasons: string | null;
  approval: string | null;
  simulated: string | null;
  grounds: string | null;
  profiles: string | null;
  cut: string | null;
  endCut: string | null;
}

/** Joins each `record` to its `ending`: the later entry, if any, that gives its outcome. */
export const JOIN_OUTCOME_SQL = `
  LEFT JOIN audit_log AS ending ON ending.record_id = record.id AND ending.kind = 'outcome'`;

const DETAIL = `coalesce(record.detail || ' ' || ending.detail, record.detail, ending.detail)`;

/** Selects a `AuditRecordRow` from a `record` and its `ending`. */
export const RECORD_COLUMNS_SQL = `
  record.id, record.time, record.kind, record.agent, record.agent_verified AS agentVerified,
  record.client, record.project, record.server, record.sender AS "from", record.method,
  record.tool, record.decision, record.rules, record.reasons, record.approval, record.profiles,
  record.simulated, record.grounds, record.person,
  record.policy_version AS policyVersion,
  coalesce(ending.outcome, record.outcome, 'pending') AS outcome, ending.duration_ms AS durationMs,
  ${DETAIL} AS detail,
  record.cut, ending.cut AS endCut, record.arguments`;

export function rowToAuditRecord({ endCut, ...row }: AuditRecordRow): AuditRecord {
  return {
    ...row,
    time: new Date(row.time).toISOString(),
    agentVerified: row.agentVerified === null ? null : row.agentVerified === 1,
    rules: parseList<string>(row.rules),
    reasons: parseList<string>(row.reasons),
    // Only `recordEntry` writes these columns.
    simulated: JSON.parse(row.simulated ?? 'null') as SimulatedDecision | null,
    grounds: JSON.parse(row.grounds ?? 'null') as DecisionInputs | null,
    person: JSON.parse(row.person ?? 'null') as RecordedUser | null,
    approval: JSON.parse(row.approval ?? 'null') as RecordedApproval | null,
    profiles: parseList<RecordedProfile>(row.profiles),
    cut: [...new Set([...parseList<string>(row.cut), ...parseList<string>(endCut)])],
    // Checked here rather than on the way in, where a call would have to wait for it.
    arguments: row.arguments === null ? null : toValidJson(row.arguments),
  };
}

/** Selects a `SearchableTextRow` from a `record` and its `ending`. */
export const TEXT_COLUMNS_SQL = `
  record.tool, record.rules, record.reasons, ${DETAIL} AS detail, record.arguments`;

export type SearchableTextRow = Pick<AuditRecordRow, keyof SearchableTexts>;

/** As much of a record as words are looked for in. */
export function rowToSearchableTexts(row: SearchableTextRow): SearchableTexts {
  return {
    tool: row.tool,
    rules: parseList<string>(row.rules),
    reasons: parseList<string>(row.reasons),
    detail: row.detail,
    arguments: row.arguments === null ? null : toValidJson(row.arguments),
  };
}

function parseList<Item>(json: string | null): Item[] {
  // Only `recordEntry` and `outcomeEntry` write these columns.
  return json === null ? [] : (JSON.parse(json) as Item[]);
}
