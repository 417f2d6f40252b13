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
 * What a server's tool or prompt is called among all servers' ones: `SERVER__NAME`, unless that is
 * too long, unsafe for some client, or would be read as another's. Then it ends in a digest.
 * It depends on no list, so a name stays the same whichever servers are up.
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

/** Reads a plain name; the longest server name that fits owns it. A shortened one needs the lists. */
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

/** The URI under which a resource is offered when an earlier server has the same one. */
export function resourceAliasOf({ server, name }: ServerScopedName): string {
  return `mcp-firewall:${server}:${name}`;
}

export function splitResourceAlias(uri: string): ServerScopedName | undefined {
  const [, server, name] = ALIAS.exec(uri) ?? [];
  return server === undefined || name === undefined ? undefined : { server, name };
}
