/** Descriptors of our own for files that SQLite has open, which stay good when a file loses its name. */
import { closeSync, fstatSync, openSync, statSync } from 'node:fs';

export interface OpenFileHandle {
  readonly path: string;
  readonly inode: number;
  readonly descriptor: number;
}

/**
 * Closing any descriptor of a file drops all of this process's POSIX locks on it, SQLite's included.
 * So connections share one, and it is closed only when its file is deleted and none of them uses it.
 */
const descriptors = new Map<string, { descriptor: number; users: number }>();

const unused = new FinalizationRegistry<string>((key) => {
  const shared = descriptors.get(key);
  if (shared) {
    shared.users -= 1;
  }
});

export function holdFileOpen(path: string): OpenFileHandle {
  for (const [key, { descriptor, users }] of descriptors) {
    if (users === 0 && fstatSync(descriptor).nlink === 0) {
      closeSync(descriptor);
      descriptors.delete(key);
    }
  }
  const { dev, ino: inode } = statSync(path);
  const key = `${dev}:${inode}`;
  const shared = descriptors.get(key) ?? { descriptor: open(path), users: 0 };
  descriptors.set(key, shared);
  shared.users += 1;
  const file = { path, inode, descriptor: shared.descriptor };
  unused.register(file, key);
  return file;
}

/** As SQLite does, it opens a file that may not be written for reading alone. */
function open(path: string): number {
  try {
    return openSync(path, 'r+');
  } catch {
    return openSync(path, 'r');
  }
}

/** Undefined if the path leads to no file, or to another. */
export function fileSizeAtPath({ path, inode }: OpenFileHandle): number | undefined {
  const found = statSync(path, { throwIfNoEntry: false });
  return found?.ino === inode ? found.size : undefined;
}

export function openFileSize({ descriptor }: OpenFileHandle): number {
  return fstatSync(descriptor).size;
}

export function isOpenFileDeleted({ descriptor }: OpenFileHandle): boolean {
  return fstatSync(descriptor).nlink === 0;
}
