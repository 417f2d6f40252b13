import { statSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The address of the user's D-Bus session bus. An agent starts the shim, and so the daemon, with a
 * bare environment: then the bus is looked for where systemd and elogind put it.
 */
export function findSessionBus(
  environment: NodeJS.ProcessEnv,
  runtimeRoot = '/run/user',
): string | undefined {
  const { DBUS_SESSION_BUS_ADDRESS: named, XDG_RUNTIME_DIR: runtimeDirectory } = environment;
  if (named) {
    return named;
  }
  const socket = [runtimeDirectory, join(runtimeRoot, String(process.getuid?.()))]
    .flatMap((directory) => (directory ? [join(directory, 'bus')] : []))
    .find(isOwnSocket);
  return socket && `unix:path=${escapeAddress(socket)}`;
}

/** After `su`, XDG_RUNTIME_DIR may still lead to another user's bus, which must get no secret. */
function isOwnSocket(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isSocket() && stats.uid === process.getuid?.();
  } catch {
    return false;
  }
}

/** An address uses `,`, `;` and `=` as separators, and percent escapes in its values. */
function escapeAddress(path: string): string {
  return encodeURIComponent(path).replaceAll('%2F', '/');
}
