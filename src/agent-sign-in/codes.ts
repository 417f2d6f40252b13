import type { AuthorizationCode } from '@node-oauth/oauth2-server';
import type { Agent, AgentSignIn } from '../credentials/agent-tokens.js';
import type { Terms } from './consents.js';
import { Tickets } from './tickets.js';

/** Long enough to paste the address into an agent that runs on another machine. */
const CODE_MS = 5 * 60_000;

/** An authorization code that a person has agreed to. */
export interface AgreedCode {
  readonly code: AuthorizationCode;
  readonly signIn: AgentSignIn;
  readonly terms: Terms;
  isSpent?: boolean;
  /** What it was exchanged for. */
  agent?: Agent;
}

export class Codes extends Tickets<AgreedCode> {
  constructor() {
    super(CODE_MS);
  }
}
