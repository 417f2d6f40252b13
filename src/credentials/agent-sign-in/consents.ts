import { randomInt } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { AuditLog } from '../../audit/audit-log.js';
import type { LiveConfig } from '../../config/live.js';
import type { ActingUser } from '../../enforcement/approvals/approval-request.js';
import { ApprovalConflictError } from '../../enforcement/approvals/approval-service.js';
import {
  agentTokenStatus,
  maskAgentTokens,
  type AgentOAuthGrant,
  type AgentTokenStore,
} from '../agent-tokens.js';

export const CONSENT_TIMEOUT_MS = 10 * 60_000;
/** Any local program can ask for consent, and must not be able to flood the user with prompts. */
const MAX_WAITING = 8;
/** Without vowels, a code spells no word and has no letter like a digit (RFC 8628, 6.1). */
const CODE_LETTERS = 'BCDFGHJKLMNPQRSTVWXZ';

/** What the user allows. `servers` is undefined for all servers. */
export interface AgentConsentTerms {
  readonly name: string;
  readonly servers: string[] | undefined;
}

export interface PendingConsent {
  /** The code by which the user matches the prompt with the browser's page. It is not a secret. */
  readonly id: string;
  readonly time: number;
  readonly signIn: AgentOAuthGrant;
  readonly isLocal: boolean;
  readonly suggestedName: string;
  /** Undefined if it was denied, or nobody answered. */
  readonly outcome: Promise<AgentConsentTerms | undefined>;
}

/** Without terms, the sign-in is denied. */
type Settle = (terms?: AgentConsentTerms) => void;

interface ConsentOptions {
  readonly config: LiveConfig;
  readonly tokens: AgentTokenStore;
  readonly audit: AuditLog;
  readonly now: () => number;
}

/** Holds agents' requests to sign in until the user answers, which only the control API can do. */
export class ConsentService {
  readonly events = new EventEmitter<{ arrival: [PendingConsent]; change: [] }>();
  private readonly open = new Map<string, { consent: PendingConsent; settle: Settle }>();

  constructor(private readonly options: ConsentOptions) {}

  /** Oldest first. */
  get waiting(): PendingConsent[] {
    return Array.from(this.open.values(), ({ consent }) => consent);
  }

  /** Returns undefined if too many requests are waiting already. */
  ask(signIn: AgentOAuthGrant, isLocal: boolean): PendingConsent | undefined {
    if (this.open.size >= MAX_WAITING) {
      return undefined;
    }
    const id = newCode();
    let settle: Settle = () => undefined;
    const outcome = new Promise<AgentConsentTerms | undefined>((resolve) => (settle = resolve));
    const suggestedName = this.suggestName(signIn.client);
    const consent = { id, time: this.options.now(), signIn, isLocal, suggestedName, outcome };
    this.open.set(id, { consent, settle });
    setTimeout(() => this.take(id)?.(), CONSENT_TIMEOUT_MS).unref();
    this.events.emit('change');
    this.events.emit('arrival', consent);
    return consent;
  }

  async allow(id: string, requested: Partial<AgentConsentTerms>, actor: ActingUser): Promise<void> {
    const consent = this.find(id);
    const { server } = consent.signIn;
    const { name = consent.suggestedName, servers } = requested;
    this.options.tokens.checkSignInName(name);
    const offered =
      server === undefined ? [...this.options.config.current.servers.keys()] : [server];
    const other = servers?.find((each) => !offered.includes(each));
    if (other !== undefined) {
      throw new ApprovalConflictError(
        `${JSON.stringify(other)} is not among the servers that were asked for.`,
      );
    }
    await this.close(consent, actor, { name, servers: server === undefined ? servers : offered });
  }

  deny(id: string, actor: ActingUser): Promise<void> {
    return this.close(this.find(id), actor);
  }

  /** If the audit record cannot be written, the sign-in is denied. */
  private async close(
    consent: PendingConsent,
    actor: ActingUser,
    terms?: AgentConsentTerms,
  ): Promise<void> {
    const { id, signIn } = consent;
    const settle = this.take(id);
    try {
      await this.options.audit.append({
        kind: 'token',
        method: 'agents/consent',
        agent: terms?.name,
        client: signIn.client,
        server: signIn.server,
        arguments: maskAgentTokens(JSON.stringify({ code: id, ...signIn, ...terms, ...actor })),
        decision: terms ? 'allow' : 'deny',
        detail: `${actor.by} ${terms ? 'allowed' : 'denied'} the sign-in ${id}, from the ${actor.via}.`,
      });
      settle?.(terms);
    } finally {
      settle?.();
    }
  }

  private find(id: string): PendingConsent {
    const found = this.open.get(id);
    if (!found) {
      throw new ApprovalConflictError(
        'No agent waits with this code. It was answered, or has expired.',
      );
    }
    return found.consent;
  }

  private take(id: string): Settle | undefined {
    const found = this.open.get(id);
    if (this.open.delete(id)) {
      this.events.emit('change');
    }
    return found?.settle;
  }

  /** "Claude Code (tracker)" becomes `claude-code`, so that guards see one agent on every server. */
  private suggestName(client: string): string {
    const { tokens, now } = this.options;
    const product = client.replace(/\(.*/s, '').toLowerCase();
    const words = product.match(/[a-z\d]+/g) ?? ['agent'];
    const stem = words.join('-').slice(0, 40);
    const taken = tokens
      .list()
      .filter((agent) => !agent.signIn && agentTokenStatus(agent, now()) === 'active')
      .map(({ name }) => name);
    let name = stem;
    for (let count = 2; taken.includes(name); count += 1) {
      name = `${stem}-${count}`;
    }
    return name;
  }
}

function newCode(): string {
  const half = (): string =>
    Array.from({ length: 4 }, () => CODE_LETTERS[randomInt(CODE_LETTERS.length)]).join('');
  return `${half()}-${half()}`;
}
