import type { IncomingMessage } from 'node:http';
import type { AgentAccess } from '../../../credentials/agent-access.js';
import type { Agent } from '../../../credentials/agent-tokens.js';
import { Refusal } from '../../../enforcement/refusal.js';
import { findForeignOrigin } from '../../../network/origin.js';

export function checkOrigin({ headers }: IncomingMessage): void {
  const problem = findForeignOrigin(headers.host, headers.origin);
  if (problem) {
    throw new Refusal('foreign-origin', problem);
  }
}

export function authenticate({ headers }: IncomingMessage, access: AgentAccess): Agent {
  const agent = access.authenticate(headers.authorization);
  if (!agent) {
    const problem = headers.authorization
      ? 'The token is unknown, expired or revoked.'
      : 'A token is needed.';
    const fix = 'Make one with "mcp-firewall agents add NAME" and send it as a Bearer token.';
    throw new Refusal('token-invalid', `${problem} ${fix}`);
  }
  return agent;
}

/** A token that was issued for one server's endpoint is no token anywhere else (RFC 8707). */
export function checkAudience({ signIn }: Agent, server: string | undefined): void {
  if (signIn?.server !== undefined && signIn.server !== server) {
    const message = `This token is for /mcp/${signIn.server}. Sign in to this endpoint too.`;
    throw new Refusal('token-invalid', message);
  }
}

/** The `WWW-Authenticate` of a 401, which tells an agent where to sign in (RFC 9728). */
export function challengeFor(
  { headers }: IncomingMessage,
  server: string | undefined,
  access: AgentAccess,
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
