/** Makes the paths of a config absolute. A relative path starts at `folder`. */
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { ANONYMOUS_IDENTITY } from '../policy/facts.js';
import type { IdentityConfig } from './identity-schema.js';
import type { TlsConfig } from './oauth-schema.js';
import type { ParsedConfig } from './schema.js';

type ServiceSettings = Pick<ParsedConfig, 'decisions' | 'audit' | 'directory'> & {
  readonly identity?: IdentityConfig;
};

export function resolveConfigPath(path: string | undefined, folder: string): string | undefined {
  const expanded = path?.replace(/^~(?=$|[/\\])/, () => homedir());
  return expanded && resolve(folder, expanded);
}

export function resolveTlsPaths<T extends { tls?: TlsConfig }>(part: T, folder: string): T {
  const { cert, key, ca } = part.tls ?? {};
  const absolute = (path?: string): string | undefined => resolveConfigPath(path, folder);
  const tls = part.tls && { cert: absolute(cert), key: absolute(key), ca: absolute(ca) };
  return { ...part, tls };
}

/** Resolves the sections that the user's config and a managed file have in common. */
export function resolveServiceFilePaths<T extends ServiceSettings>(all: T, folder: string): T {
  const { identity, decisions, audit, directory } = all;
  const provider = identity?.provider && resolveTlsPaths(identity.provider, folder);
  const withFile = <T extends { file?: string }>(part: T): T =>
    part.file === undefined ? part : { ...part, file: resolveConfigPath(part.file, folder) };
  return {
    ...all,
    // With a provider, the configured user is dropped, so that no code can take it as verified.
    identity: provider ? { ...ANONYMOUS_IDENTITY, provider } : identity,
    decisions: decisions.map((service) => resolveTlsPaths(service, folder)),
    audit: { ...audit, otlp: audit.otlp && resolveTlsPaths(audit.otlp, folder) },
    directory: directory && {
      ...directory,
      entities: Object.fromEntries(
        Object.entries(directory.entities).map(([type, entity]) => [type, withFile(entity)]),
      ),
      relationships: directory.relationships.map(withFile),
    },
  };
}
