import type { AuditEntry } from '../platform/database/audit-chain.js';
import type { CallCompletion, NewAuditRecord, CallOutcome } from './record.js';
import { truncateJsonStrings, truncateWithCount } from './truncate.js';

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

/** The entry that adds an outcome to the record `recordId`. */
export function outcomeToChainEntry(
  recordId: number,
  end: CallCompletion,
  time: number,
): AuditEntry {
  const limiter = new FieldLimiter();
  const detail = limiter.text('detail', end.detail, LIMITS.detail);
  return {
    kind: 'outcome',
    time,
    record_id: recordId,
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

  list<Item>(
    field: string,
    items: Item[] | undefined,
    limitItem: (item: Item) => unknown,
  ): string | undefined {
    this.noteIfOver(field, items, MAX_LIST_ITEMS);
    return items?.length
      ? JSON.stringify(items.slice(0, MAX_LIST_ITEMS).map(limitItem))
      : undefined;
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
