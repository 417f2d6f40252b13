import type { LiveIdentity } from '../credentials/identity/live-identity.js';
import { isHousekeeping } from '../policy/decide.js';
import { UNKNOWN } from '../policy/facts.js';
import type { ConnectedAgent } from '../proxy/connected-agent.js';
import type { Call } from '../proxy/endpoint.js';
import type { Sentry } from '../proxy/gate/sentry.js';
import { SessionExpired } from '../proxy/upstream/failure.js';
import type { Link } from '../proxy/upstream/links/link.js';
import type { ServerNotes } from '../proxy/upstream/server-notes.js';
import type { Upstream } from '../proxy/upstream/upstream.js';
import { checkParamHeaders, type McpHeaders } from '../proxy/wire/mcp-headers.js';
import { objectAt, type Request, type Response } from '../proxy/wire/message.js';
import type { ApprovalDecision } from './approvals/approval-request.js';
import { Asker, type AskerServices } from './approvals/wait-for-approval.js';
import type { Subject } from './call.js';
import { deniedByGuards, withFindings, type AuthorizationDecision } from './denial.js';
import { Referral, type ReferralServices } from './external/external-authorization.js';
import type { GuardFinding } from './guards/guard.js';
import type { Judge } from './policy-evaluator.js';
import type { Refusal } from './refusal.js';

export interface AdmissionServices extends AskerServices, ReferralServices {
  readonly identity: LiveIdentity;
  readonly notes: ServerNotes;
}

/** Decides whether a message may pass: the rules, the profiles, the decision services, the guards, and if need be a person. */
export class Admission {
  private readonly asker: Asker;
  private readonly referral: Referral;

  constructor(
    private readonly services: AdmissionServices,
    caller: ConnectedAgent,
    private readonly judge: Judge,
    private readonly sentry: Sentry,
    private readonly upstream: Upstream,
  ) {
    this.asker = new Asker(services, caller);
    this.referral = new Referral(services, caller);
  }

  /** Throws unless it may. Everything is checked again after a person has answered. */
  async admit(subject: Subject, call: Partial<Call> = {}): Promise<AuthorizationDecision> {
    let allowed: { approval: ApprovalDecision; shown: string } | undefined;
    for (;;) {
      const { verdict, inspect } = await this.check(subject, call).catch((error: unknown) => {
        // Asking for the tools may be the first to meet a forgotten session. The next is a new one.
        if (error instanceof SessionExpired) {
          return this.check(subject, call);
        }
        throw error;
      });
      const findings = inspect?.() ?? [];
      if (findings.some(({ mode }) => mode === 'deny')) {
        throw deniedByGuards(verdict, findings, subject);
      }
      const judgement = findings.length > 0 ? withFindings(verdict, findings) : verdict;
      const isAsked = verdict.decision === 'ask' || findings.some(({ mode }) => mode === 'ask');
      if (isAsked && allowed?.shown !== this.circumstancesOf(subject, judgement)) {
        const shown = this.circumstancesOf(subject, judgement);
        allowed = { approval: await this.asker.ask(subject, judgement, shown, call), shown };
      } else {
        if (inspect) {
          this.sentry.count(subject);
        }
        return allowed ? withApproval(judgement, allowed.approval) : judgement;
      }
    }
  }

  noteAnswer(subject: Subject, judgement: AuthorizationDecision, response: Response): void {
    if (judgement.approval) {
      this.asker.allowSequel(
        subject,
        judgement,
        this.circumstancesOf(subject, judgement),
        judgement.approval,
        response,
      );
    }
  }

  close(cause: Refusal): void {
    this.asker.close(cause);
    this.referral.close(cause);
  }

  /**
   * The rules come first where they can, so that a refused call starts no server, and always last.
   * Housekeeping gets no `inspect`: the guards are for what needs an `allow`.
   */
  private async check(
    subject: Subject,
    call: Partial<Call>,
  ): Promise<{ verdict: AuthorizationDecision; inspect?: () => GuardFinding[] }> {
    const { from, message, tool } = subject;
    const { paramHeaders, signal } = call;
    const confirming = this.services.identity.settle();
    if (confirming) {
      await confirming;
    }
    const loading = this.judge.notReady(subject);
    if (loading) {
      await loading;
    }
    const needsDefinition = this.judge.needs('annotations', subject);
    const early =
      needsDefinition || this.judge.needs('profiles', subject)
        ? undefined
        : this.judge.enforce(subject);
    const { stamp } = this.judge;
    const link = from === 'agent' ? await this.upstream.open(message) : undefined;
    if (link && paramHeaders && tool !== undefined && message.kind === 'request') {
      await checkHeaders(link, message, paramHeaders);
    }
    const isGuarded = !isHousekeeping(message.method, message.kind === 'notification');
    const inspect = isGuarded ? await this.sentry.prepare(subject, link) : undefined;
    if (link && (needsDefinition || this.sentry.needsDefinition(subject))) {
      const definition = await link.tools.find(message);
      subject.annotations = definition ? objectAt(definition, 'annotations') : UNKNOWN;
    }
    if (this.judge.stamp !== stamp) {
      return this.check(subject, call);
    }
    const ruled = early ?? this.judge.enforce(subject);
    const isReferred = isGuarded && this.referral.isNeeded;
    const verdict = isReferred ? await this.referral.refer(subject, ruled, signal) : ruled;
    return this.judge.stamp === stamp ? { verdict, inspect } : this.check(subject, call);
  }

  /** A yes is for the server and the warnings that were shown. With others, it is another question. */
  private circumstancesOf({ server }: Subject, judgement: AuthorizationDecision): string {
    const { findings = [] } = judgement;
    const warnings = findings.filter(({ mode }) => mode === 'ask').map(({ code }) => code);
    const { fingerprint } = this.services.notes.of(server);
    return JSON.stringify([fingerprint, warnings, this.asker.mayRemember(judgement)]);
  }
}

function withApproval(
  judgement: AuthorizationDecision,
  approval: ApprovalDecision,
): AuthorizationDecision {
  const reason = approval.grant === undefined ? 'approval-granted' : 'standing-grant';
  return { ...judgement, reasons: [reason, ...judgement.reasons], approval };
}

/** A mismatch may be our own, if the tool has changed since it was listed. */
async function checkHeaders({ tools }: Link, call: Request, headers: McpHeaders): Promise<void> {
  try {
    checkParamHeaders(call, (await tools.find(call)) ?? {}, headers);
  } catch {
    tools.forget();
    checkParamHeaders(call, (await tools.find(call)) ?? {}, headers);
  }
}
