import { chmodSync, existsSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import Sqlite from 'better-sqlite3';
import { messageOf, systemErrorCode } from '../errors.js';
import { damagedDatabaseError, explainDatabaseError, isDatabaseLocked } from './errors.js';
import { DATABASE_MIGRATIONS } from './migrations.js';

export type Database = Sqlite.Database;
export type SqlStatement<Input extends unknown[], Row = unknown> = Sqlite.Statement<Input, Row>;

/** How long a statement blocks while another process holds the lock. */
export const DB_LOCK_TIMEOUT_MS = 5000;

/** "MCPF". It tells our files from other programs' SQLite files. */
const APPLICATION_ID = 0x4d435046;
const SMALLEST_PAGE_BYTES = 512;

/** The installed better-sqlite3 cannot run on this Node. The message says how to fix that. */
export class IncompatibleSqliteError extends Error {}

/**
 * npm picks one of two majors of better-sqlite3 by the version of Node. 12 aborts in a garbage
 * collection when it is compiled for Node 24.19 or later. 13 crashes without Node-API 10.
 */
export function openSqlite(file: string, options?: Sqlite.Options): Database {
  if (Number(process.versions.napi) < 10) {
    const require = createRequire(import.meta.url);
    // The cast holds because npm installs no package without a version.
    const { version } = require('better-sqlite3/package.json') as { version: string };
    if (Number.parseInt(version) >= 13) {
      throw new IncompatibleSqliteError(
        `MCP Firewall was installed for a newer Node than ${process.version}. Install it again with this one.`,
      );
    }
  }
  return new Sqlite(file, options);
}

/** Opens the database, creating or migrating it if needed. Several processes may do so at once. */
export function openDatabase(file: string): Database {
  let database: Database | undefined;
  try {
    preparePrivateFile(file);
    retryWhileDatabaseLocked(DB_LOCK_TIMEOUT_MS, () => expectNoLostWal(file));
    database = openSqlite(file, { timeout: DB_LOCK_TIMEOUT_MS });
    // This comes before anything that writes, so a file that is refused is also left untouched.
    const version = readVersion(database);
    retryWhileDatabaseLocked(DB_LOCK_TIMEOUT_MS, () => database?.pragma('journal_mode = WAL'));
    // A commit then outlives the process without waiting for the disk, though not a power cut.
    database.pragma('synchronous = NORMAL');
    if (version < DATABASE_MIGRATIONS.length) {
      migrate(database);
    }
    return database;
  } catch (error) {
    database?.close();
    throw explainDatabaseError(error, file);
  }
}

/** Opens the database for `work`, and closes it afterwards. */
export async function withDatabase<Result>(
  file: string,
  work: (database: Database) => Result | Promise<Result>,
): Promise<Result> {
  const database = openDatabase(file);
  try {
    return await work(database);
  } catch (error) {
    throw explainDatabaseError(error, file);
  } finally {
    database.close();
  }
}

/** The number in the first column of the first row, if there is one. */
export function querySqlNumber(
  database: Database,
  sql: string,
  ...values: unknown[]
): number | undefined {
  const select = database.prepare<unknown[], number | null>(sql).pluck();
  return select.get(...values) ?? undefined;
}

/** Creates the file or limits it to its owner. SQLite gives the -wal and -shm files its mode. */
function preparePrivateFile(file: string): void {
  try {
    // Never open a file that exists: closing it would drop this process's POSIX locks on it.
    writeFileSync(file, '', { flag: 'wx', mode: 0o600 });
    return;
  } catch (error) {
    if (systemErrorCode(error) !== 'EEXIST') {
      const message = `The database ${file} cannot be created. ${messageOf(error)}`;
      throw new Error(message, { cause: error });
    }
  }

  const walBytes = statSync(`${file}-wal`, { throwIfNoEntry: false })?.size ?? 0;
  const { size, mode } = statSync(file);
  // SQLite would take such a truncated file for a new database, overwrite it and discard the WAL.
  if (size < SMALLEST_PAGE_BYTES && size + walBytes > 0) {
    throw damagedDatabaseError(file);
  }
  if ((mode & 0o077) !== 0) {
    chmodSync(file, mode & 0o700);
  }
}

function readVersion(database: Database): number {
  // One statement, so that the three are from the same side of another process's migration.
  const state = database
    .prepare<[], { owner: number; version: number; objects: number }>(
      `SELECT application_id AS owner, user_version AS version,
              (SELECT count(*) FROM sqlite_schema) AS objects
       FROM pragma_application_id, pragma_user_version`,
    )
    .get();
  if (state?.version === 0 && state.objects === 0) {
    return 0;
  }
  if (state?.owner !== APPLICATION_ID) {
    throw new Error(
      `The database ${database.name} belongs to another program. ` +
        'Move it away, or set MCP_FIREWALL_HOME to another folder.',
    );
  }
  if (state.version > DATABASE_MIGRATIONS.length) {
    throw new Error(
      `The database ${database.name} was written by a newer release of MCP Firewall (format ` +
        `${state.version}; this release reads up to ${DATABASE_MIGRATIONS.length}). Upgrade mcp-firewall.`,
    );
  }
  return state.version;
}

/** For operations on which SQLite reports a lock at once, ignoring its busy timeout. */
export function retryWhileDatabaseLocked(timeoutMs: number, step: () => unknown): void {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      step();
      return;
    } catch (error) {
      if (!isDatabaseLocked(error) || performance.now() >= deadline) {
        throw error;
      }
      // The pause varies, so that two processes do not keep getting in each other's way.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2 + Math.random() * 8);
    }
  }
}

/**
 * Fails as locked if another process has the database open and its -wal or -shm file is gone. New
 * ones would hide the latest commits from this process, and its own commits from the other.
 */
function expectNoLostWal(file: string): void {
  const target = realpathSync(file);
  if (existsSync(`${target}-wal`) && existsSync(`${target}-shm`)) {
    return;
  }
  const probe = openSqlite(file, { timeout: 0 });
  try {
    probe.pragma('locking_mode = EXCLUSIVE');
    probe.pragma('user_version');
  } finally {
    probe.close();
  }
}

function migrate(database: Database): void {
  const transaction = database.transaction(() => {
    // Another process may have migrated while this one waited for the lock.
    for (const migration of DATABASE_MIGRATIONS.slice(readVersion(database))) {
      database.exec(migration);
    }
    database.pragma(`application_id = ${APPLICATION_ID}`);
    database.pragma(`user_version = ${DATABASE_MIGRATIONS.length}`);
  });
  transaction.immediate();
  // Otherwise the tables themselves would be lost with the WAL.
  database.pragma('wal_checkpoint(PASSIVE)');
}
