/** Reads and watches the files that a directory is built from. */
import { readFileSync, statSync } from 'node:fs';
import type { DirectoryConfig } from '../../config/directory-schema.js';
import { fileStatFingerprint, watchFileWhenStable } from '../../config/watch.js';
import { systemErrorCode } from '../../platform/errors.js';

export type DirectoryFile =
  { readonly bytes: Buffer; readonly modifiedAt: number } | { readonly problem: string };

/** The content of each file, by path. */
export type DirectoryFiles = ReadonlyMap<string, DirectoryFile>;

/** A file's text must fit in one string, and its records in the daemon's memory. */
const MAX_MEBIBYTES = 128;

const FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'There is no such file.',
  EACCES: 'The firewall does not have permission to read the file.',
};

export function directoryFilePaths({ entities, relationships }: DirectoryConfig): string[] {
  const paths = [...Object.values(entities), ...relationships].flatMap(({ file }) => file ?? []);
  return [...new Set(paths)];
}

export function readDirectoryFiles(settings: DirectoryConfig): Map<string, DirectoryFile> {
  return new Map(directoryFilePaths(settings).map((path) => [path, readDirectoryFile(path)]));
}

export function readDirectoryFile(path: string): DirectoryFile {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) {
      return { problem: 'This is not a file.' };
    }
    return stats.size > MAX_MEBIBYTES * 1024 * 1024
      ? { problem: `The file is larger than ${MAX_MEBIBYTES} MiB. Export fewer attributes.` }
      : { bytes: readFileSync(path), modifiedAt: Math.floor(stats.mtimeMs) };
  } catch (error) {
    const code = systemErrorCode(error) ?? '';
    return { problem: FAILURES[code] ?? `The file cannot be read (${code}).` };
  }
}

/** An error in an export. It reaches logs and agents, so it gives the position and quotes no value. */
export class DirectoryFileError extends Error {
  override readonly name = 'DirectoryFileError';

  constructor(file: string, message: string) {
    super(`${file}: ${message}`);
  }
}

/** Some disks store times in steps of two seconds, so `stat` may not show a quick second edit. */
const COARSEST_TIME_MS = 2000;

/**
 * Returns a file's content, and passes later versions to `listener`. After a change,
 * `watchFileWhenStable` reads at every poll for a while. An export is too large for that, so it is
 * read once at the change, and once more when `stat` can no longer hide a second edit.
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
    // A failure may be temporary, and trying again is cheap.
    known = 'bytes' in file ? signature : undefined;
    return file;
  };
  const readIfDue = (): DirectoryFile | undefined => {
    const signature = fileStatFingerprint(path);
    const isKnown = signature === known && performance.now() < dueAt;
    return isKnown ? undefined : read(signature);
  };

  const stop = watchFileWhenStable(path, readIfDue, (file) => {
    if (file) {
      listener(file);
    }
  });
  return { file: read(fileStatFingerprint(path)), stop };
}
