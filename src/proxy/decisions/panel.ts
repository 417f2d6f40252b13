import type { DecisionService } from '../../config/decisions-schema.js';
import type { LiveConfig } from '../../config/live.js';
import type { Identity } from '../../policy/facts.js';
import { Advisor, type AdvisorServices, type Opinion } from './advisor.js';
import type { Matter } from './query.js';
import type { AdvisorStatus } from './status.js';

const OWN_NAME = 'mcp-firewall';

/** The decision services of the config in force. */
export class Panel {
  private listed: readonly DecisionService[] = [];
  /** By all their settings: two may share a name, and an edit must not inherit old answers. */
  private advisors = new Map<string, Advisor>();

  constructor(private readonly services: AdvisorServices & { readonly config: LiveConfig }) {}

  get isEmpty(): boolean {
    return this.services.config.current.decisions.length === 0;
  }

  /** Asks them all at once. */
  consult(matter: Matter, signal: AbortSignal): Promise<Opinion[]> {
    return Promise.all(this.current().map((advisor) => advisor.consult(matter, signal)));
  }

  /** Asks each about a ping, which no real call is taken for. `status` then says who answered. */
  async probe(identity: Identity): Promise<void> {
    const ping: Matter = {
      identity,
      agent: OWN_NAME,
      isAgentVerified: false,
      server: OWN_NAME,
      from: 'agent',
      method: 'ping',
    };
    await Promise.all(this.current().map((advisor) => advisor.probe(ping)));
  }

  status(): AdvisorStatus[] {
    return this.current().map(({ status }) => status);
  }

  private current(): Advisor[] {
    const { decisions } = this.services.config.current;
    if (decisions !== this.listed) {
      this.listed = decisions;
      this.advisors = new Map(
        decisions.map((service) => {
          const key = JSON.stringify(service);
          return [key, this.advisors.get(key) ?? new Advisor(service, this.services)];
        }),
      );
    }
    return [...this.advisors.values()];
  }
}
