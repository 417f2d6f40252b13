/** The files that a directory is made of, as they were at one moment. */
import { readFileSync, statSync } from 'node:fs';
import type { DirectoryConfig } from '../../config/directory-schema.js';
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
