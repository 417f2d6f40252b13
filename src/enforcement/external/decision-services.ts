import type { DecisionService } from '../../config/decisions-schema.js';
import type { LiveConfig } from '../../config/live.js';
import type { Identity } from '../../policy/facts.js';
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
  private listed: readonly DecisionService[] = [];
  /** By all their settings: two may share a name, and an edit must not inherit old answers. */
  private advisors = new Map<string, DecisionClient>();

  constructor(private readonly services: DecisionClientOptions & { readonly config: LiveConfig }) {}

  get isEmpty(): boolean {
    return this.services.config.current.decisions.length === 0;
  }

  /** Asks them all at once. */
  consult(matter: AuthorizationRequest, signal: AbortSignal): Promise<DecisionResponse[]> {
    return Promise.all(this.current().map((advisor) => advisor.consult(matter, signal)));
  }

  /** Asks each about a ping, which no real call is taken for. `status` then says who answered. */
  async probe(identity: Identity): Promise<void> {
    const ping: AuthorizationRequest = {
      identity,
      agent: OWN_NAME,
      isAgentVerified: false,
      server: OWN_NAME,
      from: 'agent',
      method: 'ping',
    };
    await Promise.all(this.current().map((advisor) => advisor.probe(ping)));
  }

  status(): DecisionServiceStatus[] {
    return this.current().map(({ status }) => status);
  }

  private current(): DecisionClient[] {
    const { decisions } = this.services.config.current;
    if (decisions !== this.listed) {
      this.listed = decisions;
      this.advisors = new Map(
        decisions.map((service) => {
          const key = JSON.stringify(service);
          return [key, this.advisors.get(key) ?? new DecisionClient(service, this.services)];
        }),
      );
    }
    return [...this.advisors.values()];
  }
}
