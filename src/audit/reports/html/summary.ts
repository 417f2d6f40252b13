import {
  isMcpMessageRecord,
  type AuditedServerProfile,
  type RecordedApproval,
  type AuditRecord,
} from '../../record.js';
import { ActivityTimeline, type DecisionCounts } from '../../search/timeline.js';
import { truncateJsonStrings, truncateWithCount } from '../../truncate.js';

const MAX_LISTED = 100;
/** Agents choose the names of tools, so there can be as many names as records. */
const MAX_KEYS = 2000;
const LISTED_CHARACTERS = 400;

/** The first values by key, and a count of the records for which there was no room. */
export class CappedMap<Value> {
  readonly values = new Map<string, Value>();
  leftOut = 0;

  constructor(private readonly most: number) {}

  at(key: string, create: () => Value): Value | undefined {
    if (!this.values.has(key) && this.values.size < this.most) {
      this.values.set(key, create());
    }
    const value = this.values.get(key);
    this.leftOut += Number(value === undefined);
    return value;
  }
}

export type DecisionCountsByKey = CappedMap<DecisionCounts>;

interface ApprovalRow {
  approval: RecordedApproval;
  /** The record of the decision itself, or else of a call that it decided. */
  record: AuditRecord;
  calls: number;
}

/** What a server agreed to over a period. */
interface ProfileRow {
  server: string;
  profiles: AuditedServerProfile[];
  calls: number;
  firstSeen: string;
  lastSeen: string;
}

/** Aggregates the records for the HTML report, in bounded memory. */
export class ReportSummary {
  readonly totals = { records: 0, allowed: 0, refused: 0, approved: 0, failed: 0, simulated: 0 };
  earliest = Infinity;
  latest = -Infinity;
  readonly timeline = new ActivityTimeline();
  readonly byServer: DecisionCountsByKey = new CappedMap(MAX_KEYS);
  readonly byAgent: DecisionCountsByKey = new CappedMap(MAX_KEYS);
  readonly byTool: DecisionCountsByKey = new CappedMap(MAX_KEYS);
  readonly byCause: DecisionCountsByKey = new CappedMap(MAX_KEYS);
  readonly refusals = new CappedMap<AuditRecord>(MAX_LISTED);
  readonly changes = new CappedMap<AuditRecord>(MAX_LISTED);
  readonly approvals = new CappedMap<ApprovalRow>(MAX_LISTED);
  readonly agreements = new CappedMap<ProfileRow>(MAX_LISTED);

  /** Takes the records newest first. */
  add(record: AuditRecord): void {
    const time = Date.parse(record.time);
    this.totals.records += 1;
    this.earliest = Math.min(this.earliest, time);
    this.latest = Math.max(this.latest, time);
    this.timeline.add({ time, kind: record.kind, decision: record.decision });

    if (record.approval) {
      this.addApproval(record, record.approval);
    }
    if (isMcpMessageRecord(record) && record.decision === 'deny') {
      this.addRefusal(record);
    } else if (isMcpMessageRecord(record)) {
      this.addAllowed(record);
    } else if (!record.approval) {
      this.changes.at(String(record.id), () => truncate(record));
    }
  }

  private addRefusal(record: AuditRecord): void {
    this.count(record, 'refused');
    tally(this.byCause, refusalCauseOf(record), 'refused');
    this.refusals.at(String(record.id), () => truncate(record));
  }

  private addAllowed(record: AuditRecord): void {
    const { kind, server, profiles, time, outcome } = record;
    if (kind === 'call') {
      this.count(record, 'allowed');
      this.totals.approved += Number(record.approval !== null);
      this.totals.simulated += Number(record.simulated?.decision === 'deny');
      this.totals.failed += Number(['tool-error', 'error', 'failed'].includes(outcome));
    }
    if (server === null) {
      return;
    }
    const first: ProfileRow = { server, profiles, calls: 0, firstSeen: time, lastSeen: time };
    const agreement = this.agreements.at(JSON.stringify([server, profiles]), () => first);
    if (agreement) {
      agreement.calls += Number(kind === 'call');
      agreement.firstSeen = time;
    }
  }

  private addApproval(record: AuditRecord, approval: RecordedApproval): void {
    const create = (): ApprovalRow => ({ approval, record: truncate(record), calls: 0 });
    const row = this.approvals.at(approval.id, create);
    if (row && record.kind === 'call') {
      row.calls += 1;
      // The oldest call is the one that was asked about. Later ones passed by its grant.
      row.record = truncate(record);
    }
  }

  private count(record: AuditRecord, column: keyof DecisionCounts): void {
    const action = record.tool ?? record.method;
    this.totals[column] += 1;
    tally(this.byServer, record.server ?? '', column);
    tally(this.byAgent, agentLabelOf(record), column);
    tally(this.byTool, [record.server, action].filter(Boolean).join(' › '), column);
  }
}

/** Both kinds are marked, so that a name cannot pass itself off as the other kind. */
export function agentLabelOf({ agent, agentVerified }: AuditRecord): string {
  return agent === null ? '' : `${agent} (${agentVerified ? 'token' : 'claimed'})`;
}

/** The rules, unless they only asked or allowed and something else then refused. */
export function refusalCauseOf({ rules, reasons, grounds }: AuditRecord): string {
  const isByRule = rules.length > 0 && (grounds?.verdict ?? 'deny') === 'deny';
  return isByRule ? `Rule ${rules.join(', ')}` : (reasons[0] ?? '');
}

function tally(counts: DecisionCountsByKey, key: string, column: keyof DecisionCounts): void {
  const row = counts.at(key, () => ({ allowed: 0, refused: 0 }));
  if (row) {
    row[column] += 1;
  }
}

function truncate(record: AuditRecord): AuditRecord {
  return {
    ...record,
    arguments: record.arguments && truncateJsonStrings(record.arguments, LISTED_CHARACTERS),
    detail: record.detail && truncateWithCount(record.detail, LISTED_CHARACTERS),
  };
}
