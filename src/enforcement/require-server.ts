import type { LiveConfig } from '../config/live.js';
import type { ServerConfig } from '../config/schema.js';
import { quoteName, RefusalError } from './refusal.js';

export function requireServer(config: LiveConfig, name: string): ServerConfig {
  const server = config.current.servers.get(name);
  if (!server) {
    const fix = 'See "mcp-firewall servers list".';
    throw new RefusalError('unknown-server', `There is no server named ${quoteName(name)}. ${fix}`);
  }
  return server;
}

/** For anything that would reach the server. */
export function requirePermittedServer(config: LiveConfig, name: string): ServerConfig {
  const server = requireServer(config, name);
  if (server.forbiddenReason !== undefined) {
    throw new RefusalError(
      'server-not-permitted',
      `Server ${quoteName(name)} ${server.forbiddenReason}`,
    );
  }
  return server;
}
