import type { DecisionServiceConfig } from '../../config/decisions-schema.js';
import type { LiveConfig } from '../../config/live.js';
import type { PolicyIdentity } from '../../policy/facts.js';
import {
  DecisionClient,
  type DecisionClientOptions,
  type DecisionResponse,
} from './decision-client.js';
import type { AuthorizationRequest } from './query.js';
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
  consult(request: AuthorizationRequest, signal: AbortSignal): Promise<DecisionResponse[]> {
    return Promise.all(this.current().map((client) => client.consult(request, signal)));
  }

  /** Asks each about a ping, which cannot be mistaken for a real call. `status` then says who answered. */
  async probe(identity: PolicyIdentity): Promise<void> {
    const ping: AuthorizationRequest = {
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
