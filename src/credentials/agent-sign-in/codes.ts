import type { AuthorizationCode } from '@node-oauth/oauth2-server';
import type { RegisteredAgent, AgentSignIn } from '../agent-tokens.js';
import type { ConsentTerms } from './consents.js';
import { ExpiringStore } from './expiring-store.js';

/** Long enough to paste the address into an agent that runs on another machine. */
const CODE_MS = 5 * 60_000;

/** An authorization code that a person has agreed to. */
export interface ConsentedAuthorizationCode {
  readonly code: AuthorizationCode;
  readonly signIn: AgentSignIn;
  readonly terms: ConsentTerms;
  isSpent?: boolean;
  /** What it was exchanged for. */
  agent?: RegisteredAgent;
}

export class AuthorizationCodeStore extends ExpiringStore<ConsentedAuthorizationCode> {
  constructor() {
    super(CODE_MS);
  }
}
