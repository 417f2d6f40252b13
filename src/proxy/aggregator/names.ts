import { createHash } from 'node:crypto';

const SEPARATOR = '__';
/** Clients allow 64 characters, and Claude Code puts `mcp__NAME__` first: this leaves NAME nine. */
const MAX_LENGTH = 48;
const UNSAFE = /[^A-Za-z0-9_-]/g;
const DIGEST_LENGTH = 8;
const SHORTENED = /-x[0-9a-f]{8}$/;

export interface ServerScopedName {
  readonly server: string;
  readonly name: string;
}

/**
 * The name of a tool or prompt on the aggregate endpoint: `SERVER__NAME`. If that is too long, has
 * unsafe characters or is ambiguous, it is shortened and ends in a hash. The result does not depend
 * on any list, so it is the same whichever servers are up.
 */
export function aggregatedName(
  { server, name }: ServerScopedName,
  servers: readonly string[],
): string {
  const plain = server + SEPARATOR + name;
  const safe = plain.replace(UNSAFE, '_');
  if (
    safe === plain &&
    plain.length <= MAX_LENGTH &&
    splitAggregatedName(plain, servers)?.server === server
  ) {
    return plain;
  }
  const digest = createHash('sha256')
    .update(JSON.stringify([server, name]))
    .digest('hex');
  const suffix = `-x${digest.slice(0, DIGEST_LENGTH)}`;
  return safe.slice(0, MAX_LENGTH - suffix.length) + suffix;
}

export function serverNamePrefix(server: string): string {
  return server.replace(UNSAFE, '_') + SEPARATOR;
}

/** Splits `SERVER__NAME` at the longest matching server name. A hashed name cannot be split. */
export function splitAggregatedName(
  plain: string,
  servers: readonly string[],
): ServerScopedName | undefined {
  const [server] = servers
    .filter((candidate) => plain.startsWith(candidate + SEPARATOR))
    .sort((a, b) => b.length - a.length);
  if (server === undefined || isHashedName(plain)) {
    return undefined;
  }
  return { server, name: plain.slice(server.length + SEPARATOR.length) };
}

export function isHashedName(name: string): boolean {
  return SHORTENED.test(name);
}

const ALIAS = /^mcp-firewall:([^:]+):(.*)$/s;

/** The URI under which a resource is listed when an earlier server already uses its URI. */
export function resourceAliasOf({ server, name }: ServerScopedName): string {
  return `mcp-firewall:${server}:${name}`;
}

export function splitResourceAlias(uri: string): ServerScopedName | undefined {
  const [, server, name] = ALIAS.exec(uri) ?? [];
  return server === undefined || name === undefined ? undefined : { server, name };
}
