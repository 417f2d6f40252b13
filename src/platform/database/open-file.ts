import { closeSync, fstatSync, openSync, statSync } from 'node:fs';

/**
 * Closing any descriptor of a file drops all of this process's POSIX locks on it, SQLite's included.
 * So connections share one, and it is closed only when its file is deleted and none of them uses it.
 */
const descriptors = new Map<string, { descriptor: number; users: number }>();
const unused = new FinalizationRegistry<{ users: number }>((shared) => (shared.users -= 1));

/** Our own descriptor of a file that SQLite has open. It stays valid if the file is moved or deleted. */
export class OpenFileHandle {
  readonly descriptor: number;
  private readonly inode: number;

  constructor(readonly path: string) {
    for (const [key, { descriptor, users }] of descriptors) {
      if (users === 0 && fstatSync(descriptor).nlink === 0) {
        closeSync(descriptor);
        descriptors.delete(key);
      }
    }
    const { dev, ino } = statSync(path);
    const shared = descriptors.get(`${dev}:${ino}`) ?? { descriptor: open(path), users: 0 };
    descriptors.set(`${dev}:${ino}`, shared);
    shared.users += 1;
    unused.register(this, shared);
    this.descriptor = shared.descriptor;
    this.inode = ino;
  }

  size(): number {
    return fstatSync(this.descriptor).size;
  }

  /** Undefined if the path now leads to no file, or to another. */
  sizeAtPath(): number | undefined {
    const found = statSync(this.path, { throwIfNoEntry: false });
    return found?.ino === this.inode ? found.size : undefined;
  }

  isDeleted(): boolean {
    return fstatSync(this.descriptor).nlink === 0;
  }
}

/** Like SQLite, it falls back to read-only for a file that may not be written. */
function open(path: string): number {
  try {
    return openSync(path, 'r+');
  } catch {
    return openSync(path, 'r');
  }
}
