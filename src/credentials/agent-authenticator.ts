import type { AgentSignInSettings } from '../config/agent-sign-in-schema.js';
import type { LiveConfig } from '../config/live.js';
import { ExpiryTracker } from '../platform/clock.js';
import type { AgentTokenStore, RegisteredAgent } from './agent-tokens.js';

/** The URL of the client's metadata document, if the id is one. A registered client's id is a UUID. */
export function clientMetadataUrlOf(clientId: string): URL | undefined {
  return clientId.startsWith('https://') ? (URL.parse(clientId) ?? undefined) : undefined;
}

export function isAgentClientAllowed(settings: AgentSignInSettings, clientId: string): boolean {
  const host = clientMetadataUrlOf(clientId)?.hostname;
  if (host === undefined) {
    return settings.enabled && settings.dynamic_registration;
  }
  const covers = (domain: string): boolean =>
    domain.startsWith('*.') ? host.endsWith(domain.slice(1)) : host === domain;
  return settings.enabled && settings.client_domains.some(covers);
}

/** Authenticates HTTP agents. The current settings also apply to agents that signed in earlier. */
export class AgentAuthenticator {
  private readonly signIns = new ExpiryTracker(() => Date.now());

  constructor(
    private readonly tokens: AgentTokenStore,
    private readonly config: Pick<LiveConfig, 'current'>,
  ) {}

  get offersSignIn(): boolean {
    return this.config.current.agent_sign_in.enabled;
  }

  /** Takes an `Authorization` header. */
  authenticate(authorization = ''): RegisteredAgent | undefined {
    const [, token] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
    return token === undefined ? undefined : this.ifAllowed(this.tokens.authenticate(token));
  }

  findActive(id: string): RegisteredAgent | undefined {
    return this.ifAllowed(this.tokens.findActive(id));
  }

  private ifAllowed(agent: RegisteredAgent | undefined): RegisteredAgent | undefined {
    if (!agent?.signIn) {
      return agent;
    }
    const settings = this.config.current.agent_sign_in;
    const { id, createdAt } = agent;
    const expiresAt = createdAt + settings.sign_in_lifetime;
    const isCurrent = !this.signIns.hasExpired(id, createdAt, expiresAt);
    return isCurrent && isAgentClientAllowed(settings, agent.signIn.clientId) ? agent : undefined;
  }
}
