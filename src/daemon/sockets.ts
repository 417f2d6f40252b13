/** The daemon's two local sockets: Unix sockets in a private folder, or named pipes on Windows. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { DaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';

export type SocketPaths = Pick<DaemonAddress, 'agentSocket' | 'controlSocket'>;

/** macOS has room for 104 bytes and Linux for 108, the terminator included. */
const MAX_PATH_BYTES = 103;
const TEMPORARY_PREFIX = 'mcp-firewall-run-';
const IS_WINDOWS = process.platform === 'win32';

/** The names are new each time, so a stale address never leads to a daemon with other keys. */
export function createSocketPaths(home: HomePaths): SocketPaths {
  if (IS_WINDOWS) {
    const pipe = `\\\\.\\pipe\\mcp-firewall-${randomBytes(16).toString('hex')}`;
    return { agentSocket: `${pipe}-agent`, controlSocket: `${pipe}-control` };
  }
  const run = randomBytes(4).toString('hex');
  const longerName = `control-${run}.sock`;
  const directory = createDirectoryFor(longerName, home);
  const agentSocket = join(directory, `agent-${run}.sock`);
  return { agentSocket, controlSocket: join(directory, longerName) };
}

/** Removes the sockets of this daemon, or those that a killed daemon left behind. */
export function removeSockets(home: HomePaths, paths: SocketPaths | undefined): void {
  rmSync(home.socketDirectory, { recursive: true, force: true });
  const directory = dirname(paths?.agentSocket ?? '');
  if (basename(directory).startsWith(TEMPORARY_PREFIX)) {
    rmSync(directory, { recursive: true, force: true });
  }
}

export async function listenOnPrivateSocket(server: Server, path: string): Promise<void> {
  await once(server.listen(path), 'listening');
  if (!IS_WINDOWS) {
    chmodSync(path, 0o600);
  }
}

export function isSocketListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', () => resolve(false));
  });
}

function createDirectoryFor(name: string, home: HomePaths): string {
  const fits = (directory: string): boolean =>
    Buffer.byteLength(join(directory, name)) <= MAX_PATH_BYTES;
  if (fits(home.socketDirectory)) {
    mkdirSync(home.socketDirectory, { mode: 0o700 });
    return home.socketDirectory;
  }
  const parent = fits(join(tmpdir(), `${TEMPORARY_PREFIX}XXXXXX`)) ? tmpdir() : '/tmp';
  return mkdtempSync(join(parent, TEMPORARY_PREFIX));
}
