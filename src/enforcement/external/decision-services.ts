import { hash } from 'node:crypto';
import { truncateWithCount } from '../../audit/truncate.js';
import type { DecisionServiceConfig } from '../../config/decisions-schema.js';
import type { LiveConfig } from '../../config/live.js';
import type { CredentialVault } from '../../credentials/vault.js';
import { elapsedMs } from '../../platform/clock.js';
import { describeNetworkError, type NetworkClient } from '../../platform/network/network.js';
import { withDeadline } from '../../platform/network/signal.js';
import { withPinnedCa } from '../../platform/network/tls.js';
import type { PolicyIdentity } from '../../policy/facts.js';
import {
  toDecisionQuery,
  UnsendableQueryError,
  type UnmaskedDecisionQuery,
  type DecisionQuery,
  type ExternalDecision,
} from './adapter.js';
import { DECISION_ADAPTERS } from './adapters/table.js';
import type { DecisionServiceStatus } from './status.js';

const OWN_NAME = 'mcp-firewall';

/** The decision services of the config in force. */
export class DecisionServices {
  private listed: readonly DecisionServiceConfig[] = [];
  /** Keyed by all settings, because two may share a name, and an edit must drop the cached answers. */
  private clients = new Map<string, DecisionClient>();

  constructor(private readonly options: DecisionClientOptions & { readonly config: LiveConfig }) {}

  get isEmpty(): boolean {
    return this.options.config.current.decisions.length === 0;
  }

  /** Asks them all at once. */
  consult(request: UnmaskedDecisionQuery, signal: AbortSignal): Promise<DecisionServiceResult[]> {
    return Promise.all(this.current().map((client) => client.consult(request, signal)));
  }

  /** Asks each about a ping, which cannot be mistaken for a real call. `status` then says who answered. */
  async probe(identity: PolicyIdentity): Promise<void> {
    const ping: UnmaskedDecisionQuery = {
      identity,
      agent: OWN_NAME,
      isAgentVerified: false,
      server: OWN_NAME,
      from: 'agent',
      method: 'ping',
    };
    await Promise.all(this.current().map((client) => client.probe(ping)));
  }

  status(): DecisionServiceStatus[] {
    return this.current().map(({ status }) => status);
  }

  private current(): DecisionClient[] {
    const { decisions } = this.options.config.current;
    if (decisions !== this.listed) {
      this.listed = decisions;
      this.clients = new Map(
        decisions.map((service) => {
          const key = JSON.stringify(service);
          return [key, this.clients.get(key) ?? new DecisionClient(service, this.options)];
        }),
      );
    }
    return [...this.clients.values()];
  }
}

const MAX_REASON_LENGTH = 300;

interface DecisionClientOptions {
  readonly network: NetworkClient;
  readonly vault: Pick<CredentialVault, 'expander' | 'redactor'>;
  readonly log: (line: string) => void;
}

/** What one decision service said about a call, or that it gave no decision. */
export interface DecisionServiceResult {
  readonly service: Pick<DecisionServiceConfig, 'name' | 'mode'>;
  readonly verdict: 'allow' | 'deny' | 'failure';
  /** The service's words for a denial, or ours for a failure. They hold no secret. */
  readonly reason?: string;
}

/** Asks one decision service, and tracks whether it answers. A change of its settings makes a new one. */
class DecisionClient {
  private readonly cache: DecisionCache;
  private answeredAt: string | undefined;
  private problem: string | undefined;

  constructor(
    private readonly service: DecisionServiceConfig,
    private readonly options: DecisionClientOptions,
  ) {
    this.cache = new DecisionCache(service.cache_seconds * 1000);
  }

  get status(): DecisionServiceStatus {
    const { name, type, mode, url } = this.service;
    const { answeredAt, problem } = this;
    return { name, type, mode, origin: new URL(url).origin, answeredAt, problem };
  }

  /** Never rejects: a failure comes back as a response with the verdict `failure`. */
  async consult(
    request: UnmaskedDecisionQuery,
    signal: AbortSignal,
  ): Promise<DecisionServiceResult> {
    const { service } = this;
    try {
      const query = toDecisionQuery(request, service, this.options.vault.redactor);
      const { isAllowed, reason } =
        this.cache.find(query, elapsedMs()) ?? (await this.ask(query, signal));
      return { service, verdict: isAllowed ? 'allow' : 'deny', reason };
    } catch (error) {
      return { service, verdict: 'failure', reason: this.describe(error) };
    }
  }

  /** Asks without the cache, only to learn whether it answers. */
  async probe(request: UnmaskedDecisionQuery): Promise<void> {
    try {
      const query = toDecisionQuery(request, this.service, this.options.vault.redactor);
      await this.ask(query, new AbortController().signal);
    } catch (error) {
      this.note(this.describe(error));
    }
  }

  private async ask(query: DecisionQuery, signal: AbortSignal): Promise<ExternalDecision> {
    const { type, url, headers, tls, timeout_seconds } = this.service;
    const { network, vault } = this.options;
    const askedAt = elapsedMs();
    try {
      const { queryDecisionService } = await DECISION_ADAPTERS[type]();
      const { isAllowed, reason } = await withDeadline(timeout_seconds, signal, async (deadline) =>
        queryDecisionService(query, {
          network,
          url: new URL(url),
          headers: await vault.expander.expandHeaders(headers),
          tls: withPinnedCa(tls),
          signal: deadline,
        }),
      );
      const answer = { isAllowed, reason: reason ? this.describe(reason) : undefined };
      this.cache.keep(query, answer, askedAt);
      this.answeredAt = new Date().toISOString();
      this.note(undefined);
      return answer;
    } catch (error) {
      if (!signal.aborted && !(error instanceof UnsendableQueryError)) {
        this.note(this.describe(error));
      }
      throw error;
    }
  }

  private describe(cause: unknown): string {
    const masked = this.options.vault.redactor.mask(describeNetworkError(cause));
    return truncateWithCount(masked.replace(/\.$/, ''), MAX_REASON_LENGTH);
  }

  private note(problem: string | undefined): void {
    if ((problem === undefined) !== (this.problem === undefined)) {
      const state = problem === undefined ? 'answers again' : `gives no answer: ${problem}`;
      this.options.log(`The decision service "${this.service.name}" ${state}.`);
    }
    this.problem = problem;
  }
}

const MAX_ANSWERS = 1000;

/** One service's recent answers, each to exactly one query. Times are in milliseconds. */
export class DecisionCache {
  private readonly answers = new Map<string, { answer: ExternalDecision; askedAt: number }>();

  constructor(private readonly lifetime: number) {}

  find(query: DecisionQuery, now: number): ExternalDecision | undefined {
    if (this.lifetime === 0) {
      return undefined;
    }
    const key = keyOf(query);
    const known = this.answers.get(key);
    // The clock was set back. That must not lengthen a yes, or let it outrank the next answer.
    if (known && now < known.askedAt) {
      this.answers.delete(key);
      return undefined;
    }
    return known && now - known.askedAt < this.lifetime ? known.answer : undefined;
  }

  keep(query: DecisionQuery, answer: ExternalDecision, askedAt: number): void {
    const key = keyOf(query);
    // Of two answers that crossed, the one that was asked for later holds.
    if (this.lifetime === 0 || (this.answers.get(key)?.askedAt ?? 0) > askedAt) {
      return;
    }
    this.answers.delete(key);
    this.answers.set(key, { answer, askedAt });
    const [oldest = key] = this.answers.keys();
    if (this.answers.size > MAX_ANSWERS) {
      this.answers.delete(oldest);
    }
  }
}

function keyOf(query: DecisionQuery): string {
  return hash('sha256', JSON.stringify(query));
}
