import { statSync } from 'node:fs';
import type { Database } from './database.js';

const guards = new WeakMap<Database, FileGuard>();

/**
 * SQLite trusts its open file and its cache. It would go on committing to a file that no one can
 * open any more, or into another that was copied over it.
 */
export class FileGuard {
  private readonly inode: number;
  private size: number;

  /** One for each connection, so that a later writer does not take a replacement for the file. */
  static of(database: Database): FileGuard {
    const guard = guards.get(database) ?? new FileGuard(database);
    guards.set(database, guard);
    return guard;
  }

  private constructor(private readonly database: Database) {
    ({ ino: this.inode, size: this.size } = statSync(database.name));
  }

  check(): void {
    const { name } = this.database;
    const found = statSync(name, { throwIfNoEntry: false });
    // Only VACUUM shrinks the file, and it leaves room for every page.
    if (found?.ino !== this.inode || (found.size < this.size && found.size < this.neededBytes())) {
      throw new Error(
        `The database ${name} was removed, replaced or cut short while in use. ` +
          'Put it back, or restart the firewall.',
      );
    }
    this.size = found.size;
  }

  private neededBytes(): number {
    const select = this.database.prepare<[], number>(
      'SELECT page_count * page_size FROM pragma_page_count, pragma_page_size',
    );
    return select.pluck().get() ?? Infinity;
  }
}
