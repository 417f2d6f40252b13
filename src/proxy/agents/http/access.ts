import type { IncomingMessage } from 'node:http';
import type { Agent, AgentTokens } from '../../../credentials/agent-tokens.js';
import { Refusal } from '../../wire/refusal.js';

const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?$/;

/**
 * A web page can send requests to loopback, and with DNS rebinding read the answers. The first
 * shows in `Origin` and the second in `Host`. Any port passes in `Host`, as a forwarded one must.
 */
export function checkOrigin({ headers }: IncomingMessage): void {
  const host = headers.host?.toLowerCase() ?? '';
  if (!LOOPBACK_HOST.test(host)) {
    throw new Refusal('foreign-origin', 'The Host header must name 127.0.0.1 or localhost.');
  }
  const [, origin = ''] = /^http:\/\/(.*)$/.exec(headers.origin?.toLowerCase() ?? '') ?? [];
  const isOwn = LOOPBACK_HOST.test(origin) && portOf(origin) === portOf(host);
  if (headers.origin !== undefined && !isOwn) {
    throw new Refusal('foreign-origin', 'Pages of another origin may not call the firewall.');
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

function portOf(host: string): string | undefined {
  return LOOPBACK_HOST.exec(host)?.[2];
}
