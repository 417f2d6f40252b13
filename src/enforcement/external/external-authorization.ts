import type { LiveConfig } from '../../config/live.js';
import type { LiveIdentity } from '../../credentials/identity/live-identity.js';
import { onAbort, type Signal } from '../../network/signal.js';
import type { Verdict } from '../../policy/decide.js';
import { factsOfMessage } from '../../policy/facts.js';
import type { ConnectedAgent } from '../../proxy/connected-agent.js';
import { readJson, removeJson } from '../../proxy/wire/json-text.js';
import { interruption } from '../approvals/wait-for-approval.js';
import type { Subject } from '../call.js';
import { DenialError, NO_RETRY, type AuthorizationDecision } from '../denial.js';
import { findServer } from '../find-server.js';
import { Refusal } from '../refusal.js';
import type { DecisionQuery } from './adapter.js';
import type { DecisionResponse } from './decision-client.js';
import type { DecisionServices } from './decision-services.js';
import type { AuthorizationRequest } from './query.js';

const REASONS = { deny: 'denied-by-service', failure: 'decision-unavailable' } as const;

export interface ReferralServices {
  readonly config: LiveConfig;
  readonly identity: LiveIdentity;
  readonly panel: DecisionServices;
}

type Objection = DecisionResponse & { readonly verdict: keyof typeof REASONS };

/** Puts one connection's calls to the decision services, which can only refuse them. */
export class Referral {
  private readonly waits = new Set<AbortController>();
  private closedBy: Refusal | undefined;

  constructor(
    private readonly services: ReferralServices,
    private readonly caller: ConnectedAgent,
  ) {}

  get isNeeded(): boolean {
    return !this.services.panel.isEmpty;
  }

  /** Throws unless every enforced service allows what the rules have not denied. */
  async refer(
    subject: Subject,
    verdict: AuthorizationDecision,
    signal?: Signal,
  ): Promise<AuthorizationDecision> {
    const opinions = await this.consult(subject, signal);
    if (signal?.aborted) {
      const reason = 'decision-withdrawn';
      const sequel = 'was cancelled while it waited for a decision service.';
      throw new DenialError(
        reason,
        { ...verdict, reasons: [reason, ...verdict.reasons] },
        subject,
        sequel,
      );
    }
    if (this.closedBy) {
      throw interruption(this.closedBy, subject, 'a decision service');
    }

    // A no comes before a failure, since trying again would not help.
    const objections = opinions
      .filter((opinion): opinion is Objection => opinion.verdict !== 'allow')
      .sort((one, other) => one.verdict.localeCompare(other.verdict));
    const enforced = objections.filter((opinion) => isEnforced(opinion));
    const judgement = {
      ...verdict,
      simulated: simulate(
        verdict,
        objections.filter((opinion) => !isEnforced(opinion)),
      ),
      remarks: objections.map(remarkOn),
    };
    const [first] = enforced;
    if (first) {
      const reasons = [...reasonsOf(enforced), ...verdict.reasons];
      throw new DenialError(
        REASONS[first.verdict],
        { ...judgement, reasons },
        subject,
        sequelOf(first),
      );
    }
    const allowed = opinions.some(isEnforced) ? ['service-allowed'] : [];
    return { ...judgement, reasons: [...verdict.reasons, ...allowed] };
  }

  close(cause: Refusal): void {
    this.closedBy = cause;
    this.waits.forEach((wait) => wait.abort());
  }

  private async consult(subject: Subject, signal?: Signal): Promise<DecisionResponse[]> {
    const wait = new AbortController();
    const stopListening = signal && onAbort(signal, () => wait.abort());
    this.waits.add(wait);
    try {
      return await this.services.panel.consult(this.matterOf(subject), wait.signal);
    } finally {
      this.waits.delete(wait);
      stopListening?.();
    }
  }

  private matterOf({ server, from, message }: Subject): AuthorizationRequest {
    const { name, isVerified, credentials } = this.caller;
    const { method, params, text } = message;
    const hasArguments = method === 'tools/call' || method === 'prompts/get';
    return {
      identity: this.services.identity.current,
      agent: name,
      isAgentVerified: isVerified,
      project: credentials.project,
      server: findServer(this.services.config, server).knownAs ?? server,
      from,
      method,
      target: targetOf(factsOfMessage(method, params)),
      arguments: hasArguments
        ? readJson(text, ['params', 'arguments'])
        : removeJson(readJson(text, ['params']) ?? '{}', ['_meta']),
    };
  }
}

function targetOf(facts: ReturnType<typeof factsOfMessage>): DecisionQuery['target'] {
  const type = (['tool', 'prompt', 'resource'] as const).find((each) => each in facts);
  if (type === undefined) {
    return undefined;
  }
  const id = facts[type];
  // A server might make a string of a list, and the service would have judged another name.
  if (typeof id !== 'string') {
    throw new Refusal('invalid-params', `The ${type} must be named by a string.`);
  }
  return { type, id };
}

function isEnforced({ service }: DecisionResponse): boolean {
  return service.mode === 'enforced';
}

function reasonsOf(objections: readonly Objection[]): string[] {
  return [...new Set(objections.map(({ verdict }) => REASONS[verdict]))];
}

/** A simulated service counts as a simulated rule that denies. */
function simulate({ simulated }: Verdict, objections: readonly Objection[]): Verdict | undefined {
  if (objections.length === 0) {
    return simulated;
  }
  const { rules = [], reasons = [] } = simulated?.decision === 'deny' ? simulated : {};
  return {
    decision: 'deny',
    rules: [...rules, ...objections.map(({ service }) => `decisions.${service.name}`)],
    reasons: [...reasons, ...reasonsOf(objections)],
  };
}

function remarkOn(objection: Objection): string {
  const { service, verdict, reason } = objection;
  const who = `The ${isEnforced(objection) ? '' : 'simulated '}decision service "${service.name}"`;
  if (verdict === 'failure') {
    return `${who} gave no decision: ${reason ?? ''}.`;
  }
  return `${who} said no${reason === undefined ? '' : `: ${JSON.stringify(reason)}`}.`;
}

function sequelOf(objection: Objection): string {
  const advice =
    objection.verdict === 'deny'
      ? `${NO_RETRY} If it is needed, tell the person: only whoever runs that service can allow it.`
      : 'If this lasts, tell the person: "mcp-firewall doctor" tries the service.';
  return `was refused. ${remarkOn(objection)} ${advice}`;
}
