import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { openSqlite } from '../platform/database/database.js';
import { readDaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import { isSocketListening } from './sockets.js';

export interface DaemonLock {
  release(): void;
}

const RETRY_MS = 25;
const PATIENCE_MS = 60_000;

/**
 * Takes the right to be the home's daemon, or gives `undefined` once another accepts connections.
 * A holder that is still starting, or is stopping, is waited for.
 *
 * Node has no file locks, and SQLite's work everywhere. The system releases one when its process
 * ends, however it ends, so it cannot go stale as a pid file does.
 */
export async function acquireDaemonLock(home: HomePaths): Promise<DaemonLock | undefined> {
  // SQLite would make the file readable by all.
  closeSync(openSync(home.lockFile, 'a', 0o600));
  const deadline = performance.now() + PATIENCE_MS;
  while (performance.now() < deadline) {
    const lock = tryLock(home.lockFile);
    if (lock) {
      return lock;
    }
    const address = readDaemonAddress(home);
    if (address && (await isSocketListening(address.agentSocket))) {
      return undefined;
    }
    await sleep(RETRY_MS);
  }
  throw new Error(
    `Another daemon holds ${home.lockFile} but accepts no connections. ` +
      'End that "mcp-firewall serve" process, and try again.',
  );
}

function tryLock(file: string): DaemonLock | undefined {
  // With no timeout at all, two that try at the same moment can both lose.
  const database = openSqlite(file, { timeout: RETRY_MS });
  try {
    database.pragma('journal_mode = MEMORY');
    database.exec('BEGIN EXCLUSIVE');
    return { release: () => database.close() };
  } catch (cause) {
    database.close();
    if (cause instanceof Database.SqliteError && cause.code.startsWith('SQLITE_BUSY')) {
      return undefined;
    }
    throw new Error(`Cannot lock ${file} (${String(cause)}). Delete it: it holds no data.`, {
      cause,
    });
  }
}
