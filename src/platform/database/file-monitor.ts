import { realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { querySqlNumber, retryWhileDatabaseLocked, type Database } from './database.js';
import { explainDatabaseError } from './errors.js';
import { OpenFileHandle, WalFiles } from './wal-files.js';

/** A crash within this time of a file's removal can still lose what only that file held. */
export const DATABASE_FILE_CHECK_MS = 250;

/** Windows lets nobody remove a file that SQLite has open, and our descriptors would hinder SQLite. */
const CAN_LOSE_FILES = process.platform !== 'win32';

const monitors = new WeakMap<Database, DatabaseFileMonitor>();

/**
 * Detects that the database or its WAL was removed, replaced or truncated while in use. SQLite does
 * not: it would go on committing to a file that no one can open any more.
 */
export class DatabaseFileMonitor {
  /** The id of the last audit entry of the open transaction. `AuditChain` sets it. */
  appendedId = 0;
  private committedId = 0;
  private readonly inode: number;
  private size: number;
  private readonly file: OpenFileHandle | undefined;
  private walFiles: WalFiles | undefined;
  private isRecovering = false;
  /** The path of the saved copy of a deleted database. Empty if saving it failed. */
  private backup: string | undefined;
  private log: (line: string) => void = () => undefined;

  /** One for each connection, so that a later writer does not take a replacement for the file. */
  static of(database: Database): DatabaseFileMonitor {
    const monitor = monitors.get(database) ?? new DatabaseFileMonitor(database);
    monitors.set(database, monitor);
    return monitor;
  }

  /** Undefined for a connection that has no `DatabaseWriter`. */
  static find(database: Database): DatabaseFileMonitor | undefined {
    return monitors.get(database);
  }

  private constructor(private readonly database: Database) {
    ({ ino: this.inode, size: this.size } = statSync(database.name));
    // SQLite puts the WAL beside the file that a link leads to.
    this.file = CAN_LOSE_FILES ? new OpenFileHandle(realpathSync(database.name)) : undefined;
    this.holdWalFiles();
  }

  /** If so, a reader sees no new entries, and keeps the daemon from making a new WAL until it closes. */
  get hasLostWal(): boolean {
    return this.walFiles?.areInPlace === false;
  }

  /**
   * Throws unless a commit would outlive the process. A WAL is recovered if it can be, which may
   * wait up to `timeoutMs` for other processes to close the database.
   */
  check(timeoutMs: number): void {
    this.appendedId = 0;
    this.checkDatabase();
    if (this.isRecovering || this.walFiles?.isIntact() === false) {
      this.isRecovering = true;
      retryWhileDatabaseLocked(timeoutMs, () => this.recoverWal());
      this.isRecovering = false;
    }
  }

  noteCommit(): void {
    this.committedId = Math.max(this.committedId, this.appendedId);
    this.walFiles?.noteCommit();
  }

  /** Runs `check` periodically and logs problems. The returned function checks once more and stops. */
  watch(check: () => void, log: (line: string) => void): () => void {
    this.log = log;
    let problem: string | undefined;
    const runCheck = (): void => {
      try {
        check();
        problem = undefined;
      } catch (error) {
        const { message } = explainDatabaseError(error, this.database.name);
        if (message !== problem) {
          log(message);
        }
        problem = message;
      }
    };
    const timer = setInterval(runCheck, DATABASE_FILE_CHECK_MS).unref();
    return () => {
      clearInterval(timer);
      runCheck();
    };
  }

  private checkDatabase(): void {
    const { name } = this.database;
    const found = statSync(name, { throwIfNoEntry: false });
    // Only VACUUM shrinks the file, and it leaves room for every page.
    if (found?.ino !== this.inode || (found.size < this.size && found.size < this.neededBytes())) {
      const backup = this.backUpIfDeleted();
      const advice = backup
        ? `Its contents are saved as ${backup}. Stop the firewall, and move that file into its place.`
        : 'Put it back, or restart the firewall.';
      throw new Error(
        `The database ${name} was removed, replaced or cut short while in use. ${advice}`,
      );
    }
    this.size = found.size;
  }

  private neededBytes(): number {
    const sql = 'SELECT page_count * page_size FROM pragma_page_count, pragma_page_size';
    return querySqlNumber(this.database, sql) ?? Infinity;
  }

  /** A deleted database can be read only until this process ends. One attempt is made to save it. */
  private backUpIfDeleted(): string | undefined {
    if (this.backup === undefined && this.file && this.file.isDeleted()) {
      const backup = `${this.database.name}.recovered-${Date.now()}`;
      this.backup = '';
      try {
        this.walFiles?.reconcile();
        writeFileSync(backup, '', { flag: 'wx', mode: 0o600 });
        this.database.prepare('VACUUM INTO ?').run(backup);
        this.backup = backup;
        // Frames left in the WAL would be replayed into whichever file takes the database's place.
        this.database.pragma('wal_checkpoint(TRUNCATE)');
      } catch (error) {
        this.log(`Saving the deleted database failed. ${explainDatabaseError(error).message}`);
        if (!this.backup) {
          rmSync(backup, { force: true });
        }
      }
    }
    return this.backup;
  }

  private recoverWal(): void {
    const { database, walFiles } = this;
    walFiles?.reconcile();
    if (!walFiles?.isWalInPlace) {
      // This saves the commits even while another process holds up the next step.
      database.pragma('wal_checkpoint(TRUNCATE)');
    }
    if (this.hasLostWal) {
      // Leaving WAL mode checkpoints and closes both files, and keeps prepared statements usable.
      database.pragma('journal_mode = DELETE');
      database.pragma('journal_mode = WAL');
      this.holdWalFiles();
    }
    const lost = this.skipLostIds();
    const outcome = lost
      ? `The audit entries up to ${this.committedId} that it held are lost, and so are changes ` +
        'to tokens, grants, pins and the block from that time. Check them, and see "mcp-firewall verify".'
      : 'No audit entry is lost.';
    this.log(
      `The -wal or -shm file of ${database.name} was removed, replaced or cut short while in use, ` +
        `and has been made again. ${outcome}`,
    );
  }

  /** The gap in the ids lets `verify` report the loss, and keeps a lost call's outcome off a new record. */
  private skipLostIds(): boolean {
    const { database, committedId } = this;
    const sql = "SELECT seq FROM sqlite_sequence WHERE name = 'audit_log'";
    const lastId = querySqlNumber(database, sql);
    if ((lastId ?? 0) >= committedId) {
      return false;
    }
    database.exec(
      lastId === undefined
        ? `INSERT INTO sqlite_sequence VALUES ('audit_log', ${committedId})`
        : `UPDATE sqlite_sequence SET seq = max(seq, ${committedId}) WHERE name = 'audit_log'`,
    );
    return true;
  }

  private holdWalFiles(): void {
    if (this.file) {
      // A read makes SQLite open them.
      this.database.pragma('user_version');
      const pageBytes = Number(this.database.pragma('page_size', { simple: true }));
      this.walFiles = new WalFiles(this.file.path, pageBytes);
    }
  }
}
