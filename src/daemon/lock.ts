import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { openSqlite } from '../platform/database/database.js';
import { readDaemonAddress } from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import { isSocketListening } from './sockets.js';

const RETRY_MS = 25;
const TIMEOUT_MS = 60_000;

/**
 * Takes the home's daemon lock and returns the function that releases it, or `undefined` once
 * another daemon accepts connections. It waits for a holder that is starting or stopping.
 *
 * Node has no file locks, and SQLite's work everywhere. The system releases one when its process
 * ends, however it ends, so it cannot go stale as a pid file does.
 */
export async function acquireDaemonLock(home: HomePaths): Promise<(() => void) | undefined> {
  // SQLite would make the file readable by all.
  closeSync(openSync(home.lockFile, 'a', 0o600));
  const deadline = performance.now() + TIMEOUT_MS;
  while (performance.now() < deadline) {
    const release = tryLock(home.lockFile);
    if (release) {
      return release;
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

function tryLock(file: string): (() => void) | undefined {
  // With no timeout at all, two that try at the same moment can both lose.
  const database = openSqlite(file, { timeout: RETRY_MS });
  try {
    database.pragma('journal_mode = MEMORY');
    database.exec('BEGIN EXCLUSIVE');
    return () => database.close();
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
