/** Makes the paths of a config absolute. Relative ones start at `folder`. */
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { TlsConfig } from './oauth-schema.js';

export function resolveConfigPath(path: string | undefined, folder: string): string | undefined {
  return (
    path &&
    resolve(
      folder,
      path.replace(/^~(?=$|[/\\])/, () => homedir()),
    )
  );
}

export function resolveTlsPaths(tls: TlsConfig | undefined, folder: string): TlsConfig | undefined {
  return (
    tls && {
      cert: resolveConfigPath(tls.cert, folder),
      key: resolveConfigPath(tls.key, folder),
      ca: resolveConfigPath(tls.ca, folder),
    }
  );
}
