import type { LiveConfig } from '../config/live.js';
import type { ServerConfig } from '../config/schema.js';
import { quote, Refusal } from './refusal.js';

export function findServer(config: LiveConfig, name: string): ServerConfig {
  const server = config.current.servers.get(name);
  if (!server) {
    const fix = 'See "mcp-firewall servers list".';
    throw new Refusal('unknown-server', `There is no server named ${quote(name)}. ${fix}`);
  }
  return server;
}

/** For anything that would reach the server. */
export function findPermittedServer(config: LiveConfig, name: string): ServerConfig {
  const server = findServer(config, name);
  if (server.barred !== undefined) {
    throw new Refusal('server-not-permitted', `Server ${quote(name)} ${server.barred}`);
  }
  return server;
}
