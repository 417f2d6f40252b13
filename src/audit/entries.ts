import type { AuditEntry } from '../platform/database/audit-chain.js';
import type { CallCompletion, NewAuditRecord, CallOutcome } from './record.js';
import { truncateJsonStrings, truncateWithCount } from './truncate.js';

/** In UTF-16 code units, of which each stands for at least one byte. */
const LIMITS = { name: 1024, detail: 4096, arguments: 256 * 1024 };
const MAX_LIST_ITEMS = 256;

/** The entry that stores a record, with a bound on all that an agent or a server can choose. */
export function toRecordEntry(record: NewAuditRecord, time: number): AuditEntry {
  const bounds = new FieldLimiter();
  const fields = {
    kind: record.kind,
    time,
    agent: bounds.text('agent', record.agent),
    agent_verified: record.agentVerified === undefined ? undefined : Number(record.agentVerified),
    person: record.person && JSON.stringify(record.person),
    client: bounds.text('client', record.client),
    project: bounds.text('project', record.project),
    server: bounds.text('server', record.server),
    sender: record.from,
    method: bounds.text('method', record.method),
    tool: bounds.text('tool', record.tool),
    arguments: bounds.json('arguments', record.arguments),
    decision: record.decision,
    rules: bounds.list('rules', record.rules, (rule) => bounds.text('rules', rule)),
    reasons: bounds.list('reasons', record.reasons, (reason) => bounds.text('reasons', reason)),
    detail: bounds.text('detail', record.detail, LIMITS.detail),
    profiles: bounds.list('profiles', record.profiles, ({ url, source }) => ({
      url: bounds.text('profiles', url),
      source,
    })),
    approval: record.approval && JSON.stringify(record.approval),
    simulated: record.simulated && JSON.stringify(record.simulated),
    grounds: record.grounds,
    policy_version: record.policyVersion,
    outcome: record.outcome ?? impliedOutcome(record),
  };
  return { cut: bounds.fieldsCut(), ...fields };
}

/** The entry that adds an outcome to the record `recordId`. */
export function toOutcomeEntry(recordId: number, end: CallCompletion, time: number): AuditEntry {
  const bounds = new FieldLimiter();
  const detail = bounds.text('detail', end.detail, LIMITS.detail);
  return {
    kind: 'outcome',
    time,
    record_id: recordId,
    outcome: end.outcome,
    duration_ms: Math.round(end.durationMs * 100) / 100,
    detail,
    cut: bounds.fieldsCut(),
  };
}

/** Only what was let through to a peer has an end to wait for. */
function impliedOutcome({ kind, decision }: NewAuditRecord): CallOutcome | undefined {
  if (decision === 'deny') {
    return 'refused';
  }
  return kind === 'call' || kind === 'handshake' ? undefined : 'ok';
}

/** Shortens fields, and remembers which. */
class FieldLimiter {
  private readonly cut = new Set<string>();

  text(field: string, text: string | undefined, limit = LIMITS.name): string | undefined {
    this.note(field, text, limit);
    return text && truncateWithCount(text, limit);
  }

  json(field: string, json: string | undefined): string | undefined {
    this.note(field, json, LIMITS.arguments);
    return json && truncateJsonStrings(json, LIMITS.arguments);
  }

  list<Item>(
    field: string,
    items: Item[] | undefined,
    bound: (item: Item) => unknown,
  ): string | undefined {
    this.note(field, items, MAX_LIST_ITEMS);
    return items?.length ? JSON.stringify(items.slice(0, MAX_LIST_ITEMS).map(bound)) : undefined;
  }

  fieldsCut(): string | undefined {
    return this.cut.size > 0 ? JSON.stringify([...this.cut]) : undefined;
  }

  private note(field: string, value: { length: number } | undefined, limit: number): void {
    if (value !== undefined && value.length > limit) {
      this.cut.add(field);
    }
  }
}
