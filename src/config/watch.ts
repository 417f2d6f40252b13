/**
 * Watches a file by polling `stat`. Unlike `fs.watch`, this behaves the same on every system, and
 * survives a rename over the file, a removed folder, a changed symbolic link and a network disk.
 */
import { lstatSync, statSync } from 'node:fs';

export const FILE_POLL_MS = 250;

/** Some disks store times in steps of two seconds, so `stat` may not show a quick second edit. */
const READS_PER_CHANGE = 10;

/**
 * Once a changed file is stable between two polls, passes the result of `read` to `listener`. It
 * may pass the same content more than once. Returns a function that stops watching.
 */
export function watchFileWhenStable<Content>(
  file: string,
  read: () => Content,
  listener: (content: Content) => void,
): () => void {
  let last = fileStatFingerprint(file);
  let readsLeft = READS_PER_CHANGE;

  const isStable = (): boolean => {
    const previous = last;
    last = fileStatFingerprint(file);
    if (last !== previous) {
      readsLeft = READS_PER_CHANGE;
    }
    return last === previous;
  };

  const timer = setInterval(() => {
    if (!isStable() || readsLeft === 0) {
      return;
    }
    readsLeft -= 1;
    const content = read();
    // A write may have begun during the read.
    if (isStable()) {
      listener(content);
    }
  }, FILE_POLL_MS);
  timer.unref();
  return () => clearInterval(timer);
}

/** Differs for a missing file, a dangling symbolic link and an unreadable folder. */
export function fileStatFingerprint(file: string): string {
  try {
    const options = { bigint: true, throwIfNoEntry: false } as const;
    const { dev, ino, size, mtimeNs, ctimeNs } =
      statSync(file, options) ?? lstatSync(file, options) ?? {};
    return [dev, ino, size, mtimeNs, ctimeNs].join();
  } catch {
    // The read that follows reports the error.
    return 'unreadable';
  }
}
