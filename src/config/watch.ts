/**
 * Follows a file by polling `stat`. Unlike `fs.watch`, that acts the same on every system, and
 * survives a rename over the file, a removed folder, a link that is pointed elsewhere and a network disk.
 */
import { lstatSync, statSync } from 'node:fs';

export const FILE_POLL_MS = 250;

/** Some disks keep times to two seconds, so a second edit that soon may leave `stat` as it was. */
const READS_PER_CHANGE = 10;

/**
 * After a change, and once the file has been still from one poll to the next, passes the result of
 * `read` to `listener`. It may pass the same content again. Returns the function that stops it.
 */
export function watchFileWhenStable<Content>(
  file: string,
  read: () => Content,
  listener: (content: Content) => void,
): () => void {
  let last = statSignature(file);
  let readsLeft = READS_PER_CHANGE;

  const isStill = (): boolean => {
    const previous = last;
    last = statSignature(file);
    if (last !== previous) {
      readsLeft = READS_PER_CHANGE;
    }
    return last === previous;
  };

  const timer = setInterval(() => {
    if (!isStill() || readsLeft === 0) {
      return;
    }
    readsLeft -= 1;
    const content = read();
    // A write may have begun during the read.
    if (isStill()) {
      listener(content);
    }
  }, FILE_POLL_MS);
  timer.unref();
  return () => clearInterval(timer);
}

/** No file, a link to nowhere and a folder that may not be searched all differ. */
export function statSignature(file: string): string {
  try {
    const options = { bigint: true, throwIfNoEntry: false } as const;
    const { dev, ino, size, mtimeNs, ctimeNs } =
      statSync(file, options) ?? lstatSync(file, options) ?? {};
    return [dev, ino, size, mtimeNs, ctimeNs].join();
  } catch {
    // The read that follows says why.
    return 'unreadable';
  }
}
