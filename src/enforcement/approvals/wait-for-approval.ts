import { hash } from 'node:crypto';
import type { LiveConfig } from '../../config/live.js';
import type { Redactor } from '../../credentials/redactor.js';
import { onAbort } from '../../network/signal.js';
import { MANAGED } from '../../policy/ceiling.js';
import type { ConnectedAgent } from '../../proxy/connected-agent.js';
import type { Call } from '../../proxy/endpoint.js';
import { LARGE_MESSAGE, pauseForOthers } from '../../proxy/flow/pause.js';
import { displayOf } from '../../proxy/gate/display.js';
import { entriesOf, objectOf, readJson, sortKeys } from '../../proxy/wire/json-text.js';
import { createNotification, edit, type Response } from '../../proxy/wire/message.js';
import { isStateless } from '../../proxy/wire/stateless.js';
import type { Subject } from '../call.js';
import {
  blocked,
  DenialError,
  nameRules,
  NO_RETRY,
  type AuthorizationDecision,
} from '../denial.js';
import { quote, Refusal, type Reason } from '../refusal.js';
import type { ApprovalRequest, ApprovalDecision } from './approval-request.js';
import type { ApprovalService } from './approval-service.js';
import type { ApprovalOutcome } from './inbox.js';

const PROGRESS_MS = 5000;
/** Progress must rise, and the server's own is still to come. */
const PROGRESS_STEP = 0.0001;

export interface AskerServices {
  readonly desk: ApprovalService;
  readonly config: LiveConfig;
  readonly redactor: Redactor;
}

/** Puts one connection's calls to a person. */
export class Asker {
  private readonly holds = new Set<AbortController>();
  private closedBy: Refusal | undefined;

  constructor(
    private readonly services: AskerServices,
    private readonly caller: ConnectedAgent,
  ) {}

  /** Resolves only with a yes. `circumstances` must be the same for a repeat to count as one. */
  async ask(
    subject: Subject,
    verdict: AuthorizationDecision,
    circumstances: string,
    call: Partial<Call>,
  ): Promise<ApprovalDecision> {
    const { desk, config } = this.services;
    const hold = new AbortController();
    const stopListening = call.signal && onAbort(call.signal, () => hold.abort());
    const heartbeat = this.reportProgress(subject, call);
    this.holds.add(hold);
    try {
      if (subject.message.text.length > LARGE_MESSAGE) {
        await pauseForOthers();
      }
      const holdMs = config.current.approvals.hold_seconds * 1000;
      const hearing = await desk.request(
        this.questionOf(subject, verdict, circumstances),
        holdMs,
        hold.signal,
      );
      if (hearing.kind === 'ruled' && hearing.ruling.decision === 'allow') {
        return hearing.ruling;
      }
      throw this.closedBy && !call.signal?.aborted
        ? interruption(this.closedBy, subject, 'approval')
        : denialFor(hearing, verdict, subject);
    } finally {
      this.holds.delete(hold);
      clearInterval(heartbeat);
      stopListening?.();
    }
  }

  /** A stateless server that needs input has the call repeated. That is the call that was allowed. */
  allowSequel(
    subject: Subject,
    verdict: AuthorizationDecision,
    circumstances: string,
    ruling: ApprovalDecision,
    response: Response,
  ): void {
    const needsInput =
      isStateless(subject.message) && response.result.resultType === 'input_required';
    if (needsInput && ruling.grant === undefined) {
      const state = readJson(response.text, ['result', 'requestState']);
      const message = edit(subject.message, ['params', 'requestState'], state);
      this.services.desk.inbox.allowFollowUp(
        this.questionOf({ ...subject, message }, verdict, circumstances),
        ruling,
      );
    }
  }

  mayRemember({ reasons }: AuthorizationDecision): boolean {
    const { remember, remembersManaged } = this.services.config.current.approvals;
    return remember && (remembersManaged || !reasons.includes(MANAGED));
  }

  close(cause: Refusal): void {
    this.closedBy = cause;
    this.holds.forEach((hold) => hold.abort());
  }

  private questionOf(
    subject: Subject,
    judgement: AuthorizationDecision,
    circumstances: string,
  ): ApprovalRequest {
    const { decision, rules, findings = [] } = judgement;
    const { name, isVerified, credentials } = this.caller;
    const { server, from, tool = null, message } = subject;
    const petition = {
      agent: name,
      agentVerified: isVerified,
      project: credentials.project ?? null,
      server,
      method: message.method,
      tool,
    };
    // A repeat has another id and progress token.
    const params = entriesOf(readJson(message.text, ['params'])).filter(([key]) => key !== '_meta');
    const essence = sortKeys(objectOf(params.filter(([key]) => key !== 'inputResponses')));
    const sequelDigest = hash('sha256', JSON.stringify([petition, from, circumstances]) + essence);
    const answers = params.filter(([key]) => key === 'inputResponses');
    const { redactor } = this.services;
    return {
      ...petition,
      agent: redactor.mask(name),
      method: redactor.mask(message.method),
      tool: tool && redactor.mask(tool),
      from,
      rules: decision === 'ask' ? rules : [],
      findings: findings.filter(({ mode }) => mode === 'ask'),
      mayBeRemembered: this.mayRemember(judgement),
      ...displayOf(subject, redactor),
      digest: hash('sha256', sequelDigest + sortKeys(objectOf(answers))),
      followUpDigest: sequelDigest,
    };
  }

  /** Some agents wait longer for a call that reports progress, and some show the message. */
  private reportProgress(
    { message }: Subject,
    { agent }: Partial<Call>,
  ): NodeJS.Timeout | undefined {
    const token = readJson(message.text, ['params', '_meta', 'progressToken']);
    if (!agent || token === undefined) {
      return undefined;
    }
    let steps = 0;
    return setInterval(
      () => {
        const params = objectOf([
          ['progressToken', token],
          ['progress', ((steps += 1) * PROGRESS_STEP).toFixed(4)],
          ['message', '"Waiting for approval in MCP Firewall"'],
        ]);
        agent.notify(createNotification('notifications/progress', params));
      },
      Math.min(PROGRESS_MS, this.services.config.current.approvals.hold_seconds * 250),
    );
  }
}

/** A stopping daemon tells of any request in flight that it may have run. A held one has not. */
export function interruption(cause: Refusal, { from }: Subject, awaited: string): Refusal {
  const message = `The firewall stopped while the call waited for ${awaited}. It has not run.`;
  return cause.reason === 'daemon-unavailable' && from === 'agent'
    ? new Refusal(cause.reason, message)
    : cause;
}

function denialFor(
  hearing: ApprovalOutcome,
  verdict: AuthorizationDecision,
  subject: Subject,
): DenialError {
  const guard = verdict.findings?.find(({ mode }) => mode === 'ask')?.guard;
  const ruleOrDefault = verdict.rules.length > 0 ? nameRules(verdict.rules) : 'the default';
  const asker = guard ? `guards.${guard}` : ruleOrDefault;
  const deny = (reason: Reason, sequel: string, approval?: ApprovalDecision): DenialError =>
    new DenialError(
      reason,
      { ...verdict, reasons: [reason, ...verdict.reasons], approval },
      subject,
      sequel,
    );
  switch (hearing.kind) {
    case 'ruled': {
      const { note } = hearing.ruling;
      const said = note ? ` Their note: ${JSON.stringify(note)}` : '';
      return deny(
        'approval-denied',
        `was denied by the person. ${NO_RETRY}${said}`,
        hearing.ruling,
      );
    }
    case 'pending':
      return deny(
        'approval-pending',
        `has not run: ${asker} asks for the person's approval, which is still pending (${quote(hearing.id)}). ` +
          'Tell them to answer it in MCP Firewall ("mcp-firewall ui"). Once they have allowed it, ' +
          'the call may be repeated with exactly the same arguments.',
      );
    case 'full':
      return deny(
        'approval-inbox-full',
        'has not run: it needs approval, and too many calls wait for one. Tell the person.',
      );
    case 'withdrawn':
      return deny('approval-withdrawn', 'was cancelled while it waited for approval.');
    case 'cleared':
      return blocked(subject);
  }
}
