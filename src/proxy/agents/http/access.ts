import type { IncomingMessage } from 'node:http';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import type { RegisteredAgent } from '../../../credentials/agent-tokens.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { findForeignOrigin } from '../../../platform/network/origin.js';

export function checkRequestOrigin({ headers }: IncomingMessage): void {
  const problem = findForeignOrigin(headers.host, headers.origin);
  if (problem) {
    throw new RefusalError('foreign-origin', problem);
  }
}

export function authenticateAgent(
  { headers }: IncomingMessage,
  access: AgentAuthenticator,
): RegisteredAgent {
  const agent = access.authenticate(headers.authorization);
  if (!agent) {
    const problem = headers.authorization
      ? 'The token is unknown, expired or revoked.'
      : 'A token is needed.';
    const fix = 'Make one with "mcp-firewall agents add NAME" and send it as a Bearer token.';
    throw new RefusalError('token-invalid', `${problem} ${fix}`);
  }
  return agent;
}

/** A token issued for one server's endpoint is invalid on every other endpoint (RFC 8707). */
export function checkTokenAudience({ signIn }: RegisteredAgent, server: string | undefined): void {
  if (signIn?.server !== undefined && signIn.server !== server) {
    const message = `This token is for /mcp/${signIn.server}. Sign in to this endpoint too.`;
    throw new RefusalError('token-invalid', message);
  }
}

/** The `WWW-Authenticate` header of a 401, which tells an agent where to sign in (RFC 9728). */
export function buildBearerChallenge(
  { headers }: IncomingMessage,
  server: string | undefined,
  access: AgentAuthenticator,
): string {
  const parts = ['Bearer realm="mcp-firewall"'];
  if (headers.authorization) {
    parts.push('error="invalid_token"');
  }
  if (access.offersSignIn) {
    const origin = `http://${String(headers.host).toLowerCase()}`;
    const path = server === undefined ? '/mcp' : `/mcp/${encodeURIComponent(server)}`;
    parts.push(`resource_metadata="${origin}/.well-known/oauth-protected-resource${path}"`);
  }
  return parts.join(', ');
}
