import type {
  AuditedServerProfile,
  CallCompletion,
  NewAuditRecord,
  CallOutcome,
} from '../audit/record.js';
import { messageOf } from '../platform/errors.js';
import { mapJsonStrings } from '../platform/json/json-text.js';
import { LogThrottle } from '../platform/log-throttle.js';
import { callArgumentsText, type Call, type Caller } from './call.js';
import { DenialError, type AuthorizationDecision } from './denial.js';
import type { Enforcement } from './enforcement.js';
import type { GuardFinding } from './guards/finding.js';
import { auditUnavailableError, RefusalError, type RefusalReason } from './refusal.js';

/** The outcomes of the refusals that nobody decided on. Any other is `refused`. */
const OUTCOMES: Partial<Record<RefusalReason, CallOutcome>> = {
  'upstream-unavailable': 'failed',
  'credential-unavailable': 'failed',
  'approval-withdrawn': 'cancelled',
  'decision-withdrawn': 'cancelled',
};

/** With more records than this waiting for the database, the auditor counts as congested. */
const MAX_UNWRITTEN = 512;
/** A server's flood must not push the calls out of the log. An agent's refusals all go in. */
const SERVER_REFUSALS_A_MINUTE = 100;
const THROTTLE_NOTE =
  'This server sent too many refused messages, so further ones are not recorded for up to a minute.';

type Profiles = readonly AuditedServerProfile[];

/** A committed audit record whose outcome is still to come. */
export interface OpenAuditRecord {
  readonly id: number;
  readonly startedAt: number;
}

/** Writes one caller's calls to the audit log, with secrets masked. */
export class CallAuditor {
  private readonly serverRefusals = new LogThrottle(SERVER_REFUSALS_A_MINUTE, 60_000);
  private unwritten = 0;

  /** `onCongestion` is told when the caller's messages should pause, and when they may go on. */
  constructor(
    private readonly enforcement: Enforcement,
    private readonly caller: Caller,
    private readonly onCongestion?: (isCongested: boolean) => void,
  ) {}

  /** Commits the record of an allowed call. It stays open unless the outcome is already known. */
  async allowed(
    call: Call,
    decision: AuthorizationDecision,
    profiles: Profiles = [],
    outcome: CallOutcome | undefined = call.kind === 'request' ? undefined : 'sent',
  ): Promise<OpenAuditRecord | undefined> {
    const startedAt = performance.now();
    const id = await this.append({
      kind: 'call',
      decision: 'allow',
      outcome,
      ...describeCall(call, profiles),
      ...describeDecision(decision),
    });
    return outcome ? undefined : { id, startedAt };
  }

  /** Adds the outcome, in a batch that no call waits for. */
  finish(
    { id, startedAt }: OpenAuditRecord,
    { outcome, detail }: Omit<CallCompletion, 'durationMs'>,
  ): void {
    const end = { outcome, durationMs: performance.now() - startedAt, detail: this.mask(detail) };
    this.enforcement.audit.finish(id, end).catch((error: unknown) => this.report(error));
  }

  finishWithError(record: OpenAuditRecord, error: unknown): void {
    const outcome = error instanceof DenialError ? 'refused' : 'failed';
    this.finish(record, { outcome, detail: messageOf(error) });
  }

  /** Records what a guard has found in a result. If that fails, the result is refused. */
  async foundInResult(call: Call, { code, mode, text }: GuardFinding): Promise<void> {
    const { server, method, tool } = call;
    const found = { kind: 'guard', server, from: 'server', method, tool } as const;
    const decision = mode === 'deny' ? 'deny' : 'allow';
    await this.append({ ...found, decision, reasons: [code], detail: text });
  }

  /** Records the handshake that the firewall has made with a server for this caller. */
  async handshake(call: Call, revision: string, profiles: Profiles): Promise<void> {
    await this.append({
      ...describeCall(call, profiles),
      kind: 'handshake',
      decision: 'allow',
      detail: `Agreed on MCP ${revision}.`,
      outcome: 'ok',
    });
  }

  /** Records the refusal of a call. Never rejects. */
  async refused(call: Call, refusal: RefusalError, profiles: Profiles = []): Promise<void> {
    const kind = ['initialize', 'server/discover'].includes(call.method) ? 'handshake' : 'call';
    await this.rejected({ ...describeCall(call, profiles), kind }, refusal);
  }

  /**
   * Records a refusal with as much as is known of the message, which may be malformed. Never
   * rejects: if the database cannot be written now, the record is added later.
   */
  async rejected(known: Partial<NewAuditRecord>, refusal: RefusalError): Promise<void> {
    const turn = known.from === 'server' ? this.serverRefusals.take() : 'granted';
    if (turn === 'spent') {
      return;
    }
    const record: NewAuditRecord = {
      kind: 'refusal',
      ...known,
      decision: 'deny',
      ...(refusal instanceof DenialError
        ? describeDecision(refusal.decision)
        : { reasons: [refusal.reason], detail: refusal.message }),
      outcome: OUTCOMES[refusal.reason] ?? 'refused',
    };
    const detail =
      turn === 'last' ? `${record.detail ?? ''} ${THROTTLE_NOTE}`.trim() : record.detail;
    await this.write({ ...record, detail }, (masked) =>
      this.enforcement.audit.appendEventually(masked),
    ).catch(() => undefined);
  }

  private append(record: NewAuditRecord): Promise<number> {
    return this.write(record, (masked) => this.enforcement.audit.append(masked));
  }

  private async write<Result>(
    record: NewAuditRecord,
    store: (masked: NewAuditRecord) => Promise<Result>,
  ): Promise<Result> {
    const { config, identity, redactor } = this.enforcement;
    this.countUnwritten(1);
    try {
      const { email, user } = identity.current;
      const { isVerified } = identity;
      return await store({
        agent: this.mask(this.caller.name),
        agentVerified: this.caller.isVerified,
        person: (email ?? user) === undefined ? undefined : { email, user, isVerified },
        client: this.mask(this.caller.client),
        project: this.caller.project,
        ...record,
        server: this.mask(record.server),
        method: this.mask(record.method),
        tool: this.mask(record.tool),
        arguments: record.arguments && mapJsonStrings(record.arguments, redactor.masker()),
        grounds: record.grounds && mapJsonStrings(record.grounds, redactor.mask),
        detail: this.mask(record.detail),
        policyVersion: config.digest,
      });
    } catch (error) {
      this.report(error);
      throw auditUnavailableError(error);
    } finally {
      this.countUnwritten(-1);
    }
  }

  private countUnwritten(change: number): void {
    this.unwritten += change;
    if (this.unwritten >= MAX_UNWRITTEN) {
      this.onCongestion?.(this.unwritten > MAX_UNWRITTEN);
    }
  }

  private mask(text: string | undefined): string | undefined {
    return text && this.enforcement.redactor.mask(text);
  }

  private report(error: unknown): void {
    this.enforcement.log(`The audit log cannot be written: ${messageOf(error)}`);
  }
}

function describeCall(call: Call, profiles: Profiles): Partial<NewAuditRecord> {
  const { server, from, method, tool } = call;
  return {
    server,
    from,
    method,
    tool,
    arguments: callArgumentsText(call),
    profiles: [...profiles],
  };
}

function describeDecision(decision: AuthorizationDecision): Partial<NewAuditRecord> {
  const { rules, reasons, approval, simulated, inputs } = decision;
  const { explanation = '', remarks = [], findings = [] } = decision;
  return {
    rules,
    reasons,
    approval,
    simulated,
    grounds: inputs && JSON.stringify(inputs),
    detail:
      [explanation, ...remarks, ...findings.map(({ text }) => text)].join(' ').trim() || undefined,
  };
}
