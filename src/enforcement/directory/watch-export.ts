import { statSignature, watchFileWhenStable } from '../../config/watch.js';
import { readDirectoryFile, type DirectoryFile } from './files.js';

/** Some disks keep times to two seconds, so a second edit that soon may leave `stat` as it was. */
const COARSEST_TIME_MS = 2000;

/**
 * Gives an export as it is now, and passes on its later states. For a while after a change,
 * `watchFileWhenStable` asks for the file at every poll. An export is too large for that, so it is read
 * once at the change, and once more when no further edit can hide behind the same times.
 */
export function watchDirectoryFile(
  path: string,
  listener: (file: DirectoryFile) => void,
): { file: DirectoryFile; stop: () => void } {
  let known: string | undefined;
  let dueAt = Infinity;

  const read = (signature: string): DirectoryFile => {
    dueAt = signature === known ? Infinity : performance.now() + COARSEST_TIME_MS;
    const file = readDirectoryFile(path);
    // A failure may pass, and to try again costs little.
    known = 'bytes' in file ? signature : undefined;
    return file;
  };
  const readIfDue = (): DirectoryFile | undefined => {
    const signature = statSignature(path);
    const isKnown = signature === known && performance.now() < dueAt;
    return isKnown ? undefined : read(signature);
  };

  const stop = watchFileWhenStable(path, readIfDue, (file) => {
    if (file) {
      listener(file);
    }
  });
  return { file: read(statSignature(path)), stop };
}
