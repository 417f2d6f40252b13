import type { IncomingMessage } from 'node:http';
import type { Agent, AgentTokens } from '../../../credentials/agent-tokens.js';
import { findForeignOrigin } from '../../../network/origin.js';
import { Refusal } from '../../wire/refusal.js';

export function checkOrigin({ headers }: IncomingMessage): void {
  const problem = findForeignOrigin(headers.host, headers.origin);
  if (problem) {
    throw new Refusal('foreign-origin', problem);
  }
}

export function authenticate({ headers }: IncomingMessage, tokens: AgentTokens): Agent {
  const [, token] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? '') ?? [];
  const agent = token === undefined ? undefined : tokens.authenticate(token);
  if (!agent) {
    const problem = token ? 'The token is unknown, expired or revoked.' : 'A token is needed.';
    const fix = 'Make one with "mcp-firewall agents add NAME" and send it as a Bearer token.';
    throw new Refusal('token-invalid', `${problem} ${fix}`);
  }
  return agent;
}
