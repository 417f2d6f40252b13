/** The files that a directory is made of, as they were at one moment. */
import { readFileSync, statSync } from 'node:fs';
import type { DirectoryConfig } from '../../config/directory-schema.js';
import { statSignature, watchFileWhenStable } from '../../config/watch.js';
import { systemErrorCode } from '../../platform/errors.js';

export type DirectoryFile =
  { readonly bytes: Buffer; readonly modifiedAt: number } | { readonly problem: string };

/** By path. */
export type DirectoryFiles = ReadonlyMap<string, DirectoryFile>;

/** Its text must fit in one string, and its records in the daemon's memory. */
const MAX_MEBIBYTES = 128;

const FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'There is no such file.',
  EACCES: 'This user may not read the file.',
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

export function isSameDirectoryFile(one: DirectoryFile | undefined, other: DirectoryFile): boolean {
  if (!one || 'problem' in one || 'problem' in other) {
    return !!one && 'problem' in one && 'problem' in other && one.problem === other.problem;
  }
  return one.modifiedAt === other.modifiedAt && one.bytes.equals(other.bytes);
}

/** A fault of an export. It reaches logs and agents, so it says where, and quotes no value. */
export class DirectoryFileError extends Error {
  override readonly name = 'ExportError';

  constructor(file: string, message: string) {
    super(`${file}: ${message}`);
  }
}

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
