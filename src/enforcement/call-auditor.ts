import type { AuditLog, NewRecord, Outcome } from '../audit/audit-log.js';
import type { LiveConfig } from '../config/live.js';
import type { LiveIdentity } from '../credentials/identity/live-identity.js';
import type { Redactor } from '../credentials/redactor.js';
import type { AgreedProfile } from '../profiles/agreement.js';
import type { ConnectedAgent } from '../proxy/connected-agent.js';
import { Ration } from '../proxy/flow/ration.js';
import { Cancellation } from '../proxy/rpc/cancellation.js';
import type { Handshake } from '../proxy/upstream/handshake.js';
import { mapStrings } from '../proxy/wire/json-text.js';
import { stringAt, type Response } from '../proxy/wire/message.js';
import { isHandshake } from '../proxy/wire/stateless.js';
import { createdTask } from '../proxy/wire/tasks.js';
import { argumentsOf, subjectOf, type Subject } from './call.js';
import { DenialError, type AuthorizationDecision } from './denial.js';
import type { GuardFinding } from './guards/guard.js';
import { messageOf, Refusal, type Reason } from './refusal.js';

export interface JournalServices {
  readonly audit: AuditLog;
  readonly config: LiveConfig;
  readonly identity: LiveIdentity;
  readonly redactor: Redactor;
  readonly log: (line: string) => void;
}

/** The refusals that nobody decided on. */
const OUTCOMES: Partial<Record<Reason, Outcome>> = {
  'upstream-unavailable': 'failed',
  'credential-unavailable': 'failed',
  'approval-withdrawn': 'cancelled',
  'decision-withdrawn': 'cancelled',
};

/** With more records than this waiting for the database, their sources are paused. */
const MAX_UNWRITTEN = 512;
/** A server's flood must not push the calls out of the log. An agent's refusals all go in. */
const SERVER_REFUSALS_A_MINUTE = 100;
const LAST_OF_RATION = 'Further refused messages of this server go unrecorded for up to a minute.';

type Profiles = readonly AgreedProfile[];
type End = { outcome: Outcome; detail?: string };

/** A failure that is in the log already. */
export class Recorded extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

export function unrecordable(cause: unknown): Refusal {
  return new Refusal(
    'audit-unavailable',
    `Refused because the audit log cannot be written: ${messageOf(cause)}`,
  );
}

/** Writes one caller's doings to the audit log, with secrets masked. */
export class CallAuditor {
  private readonly serverRefusals = new Ration(SERVER_REFUSALS_A_MINUTE, 60_000);
  private unwritten = 0;

  constructor(
    private readonly services: JournalServices,
    private readonly caller: ConnectedAgent,
  ) {}

  /** Commits the record, then runs `send` and notes how it ended. No record, no call. */
  async around(
    subject: Subject,
    judgement: AuthorizationDecision,
    profiles: Profiles,
    send: () => Promise<Response>,
  ): Promise<Response> {
    const startedAt = performance.now();
    const id = await this.append(allowed(subject, judgement, profiles));
    const finish = ({ outcome, detail }: End): void => {
      const durationMs = performance.now() - startedAt;
      const end = { outcome, durationMs, detail: this.mask(detail) };
      this.services.audit.finish(id, end).catch((error: unknown) => this.report(error));
    };
    try {
      const response = await send();
      finish(endOf(response));
      return response;
    } catch (error) {
      const cause = error instanceof Recorded ? error.cause : error;
      finish(endOfFailure(cause));
      throw new Recorded(cause);
    }
  }

  /** For an allowed message whose outcome is known at once. */
  async passed(
    subject: Subject,
    judgement: AuthorizationDecision,
    profiles: Profiles,
    outcome: Outcome,
  ): Promise<void> {
    await this.append({ ...allowed(subject, judgement, profiles), outcome });
  }

  /** For what a guard has found in an answer, when the call's own record is written already. */
  async found(
    { server, tool, message }: Subject,
    { code, mode, text }: GuardFinding,
  ): Promise<void> {
    const decision = mode === 'deny' ? 'deny' : 'allow';
    await this.append({
      kind: 'guard',
      server,
      from: 'server',
      method: message.method,
      tool,
      decision,
      reasons: [code],
      detail: text,
    });
  }

  async handshake({ server, request, revision, profiles }: Handshake): Promise<void> {
    await this.append({
      ...describe(subjectOf(server, 'agent', request), profiles),
      kind: 'handshake',
      decision: 'allow',
      detail: `Agreed on MCP ${revision}.`,
      outcome: 'ok',
    });
  }

  async refused(subject: Subject, refusal: Refusal, profiles: Profiles): Promise<void> {
    const kind = isHandshake(subject.message.method) ? 'handshake' : 'call';
    await this.rejected({ ...describe(subject, profiles), kind }, refusal);
  }

  /** Records a refusal. If the database cannot be written now, the record is added later. */
  async rejected(known: Partial<NewRecord>, refusal: Refusal): Promise<void> {
    const ration = known.from === 'server' ? this.serverRefusals.take() : 'granted';
    if (ration === 'spent') {
      return;
    }
    const judgement = refusal instanceof DenialError ? refusal.judgement : undefined;
    const record: NewRecord = {
      kind: 'refusal',
      ...known,
      decision: 'deny',
      ...(judgement
        ? describeJudgement(judgement)
        : { reasons: [refusal.reason], detail: refusal.message }),
      outcome: OUTCOMES[refusal.reason] ?? 'refused',
    };
    const detail =
      ration === 'last' ? `${record.detail ?? ''} ${LAST_OF_RATION}`.trim() : record.detail;
    await this.write({ ...record, detail }, (masked) =>
      this.services.audit.appendEventually(masked),
    ).catch(() => undefined);
  }

  private append(record: NewRecord): Promise<number> {
    return this.write(record, (masked) => this.services.audit.append(masked));
  }

  private async write<Result>(
    record: NewRecord,
    store: (masked: NewRecord) => Promise<Result>,
  ): Promise<Result> {
    const { config, redactor } = this.services;
    this.countUnwritten(1);
    try {
      return await store({
        agent: this.mask(this.caller.name),
        agentVerified: this.caller.isVerified,
        person: personOf(this.services.identity),
        client: this.mask(this.caller.client),
        project: this.caller.credentials.project,
        ...record,
        server: this.mask(record.server),
        method: this.mask(record.method),
        tool: this.mask(record.tool),
        arguments: record.arguments && mapStrings(record.arguments, redactor.masker()),
        grounds: record.grounds && mapStrings(record.grounds, redactor.mask),
        detail: this.mask(record.detail),
        policyVersion: config.digest,
      });
    } catch (error) {
      this.report(error);
      throw unrecordable(error);
    } finally {
      this.countUnwritten(-1);
    }
  }

  private countUnwritten(change: number): void {
    const { agent, server } = this.caller.brakes;
    this.unwritten += change;
    if (this.unwritten > MAX_UNWRITTEN) {
      agent.hold(this);
      server.hold(this);
    } else if (this.unwritten === MAX_UNWRITTEN) {
      agent.release(this);
      server.release(this);
    }
  }

  private mask(text: string | undefined): string | undefined {
    return text && this.services.redactor.mask(text);
  }

  private report(error: unknown): void {
    this.services.log(`The audit log cannot be written: ${messageOf(error)}`);
  }
}

function personOf({ current: { email, user }, isVerified }: LiveIdentity): NewRecord['person'] {
  return (email ?? user) === undefined ? undefined : { email, user, isVerified };
}

function describe(subject: Subject, profiles: Profiles): Partial<NewRecord> {
  const { server, from, tool, message } = subject;
  const { method } = message;
  return { server, from, method, tool, arguments: argumentsOf(subject), profiles: [...profiles] };
}

function describeJudgement({
  rules,
  reasons,
  approval,
  simulated,
  grounds,
  findings = [],
  remarks = [],
}: AuthorizationDecision): Partial<NewRecord> {
  return {
    rules,
    reasons,
    approval,
    simulated,
    grounds: grounds && JSON.stringify(grounds),
    detail: [...remarks, ...findings.map(({ text }) => text)].join(' ') || undefined,
  };
}

function allowed(
  subject: Subject,
  judgement: AuthorizationDecision,
  profiles: Profiles,
): NewRecord {
  return {
    kind: 'call',
    decision: 'allow',
    ...describe(subject, profiles),
    ...describeJudgement(judgement),
  };
}

function endOf({ result, error }: Response): End {
  if (error) {
    return { outcome: 'error', detail: stringAt(error, 'message') };
  }
  if (result.resultType === 'input_required') {
    return { outcome: 'input-required' };
  }
  if (createdTask(result) !== undefined) {
    return { outcome: 'task' };
  }
  return { outcome: result.isError === true ? 'tool-error' : 'ok' };
}

function endOfFailure(error: unknown): End {
  if (error instanceof Cancellation) {
    return { outcome: 'cancelled' };
  }
  return { outcome: error instanceof DenialError ? 'refused' : 'failed', detail: messageOf(error) };
}
