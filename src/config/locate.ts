/** Makes the paths of a config absolute. Relative ones start at `folder`. */
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { TlsConfig } from './oauth-schema.js';

export function locatePath(path: string | undefined, folder: string): string | undefined {
  return (
    path &&
    resolve(
      folder,
      path.replace(/^~(?=$|[/\\])/, () => homedir()),
    )
  );
}

export function locateTls(tls: TlsConfig | undefined, folder: string): TlsConfig | undefined {
  return (
    tls && {
      cert: locatePath(tls.cert, folder),
      key: locatePath(tls.key, folder),
      ca: locatePath(tls.ca, folder),
    }
  );
}
