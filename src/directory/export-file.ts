/** The files that a directory is made of, as they were at one moment. */
import { readFileSync, statSync } from 'node:fs';
import type { DirectoryConfig } from '../config/directory-schema.js';

export type ExportFile =
  { readonly bytes: Buffer; readonly modifiedAt: number } | { readonly problem: string };

/** By path. */
export type ExportFiles = ReadonlyMap<string, ExportFile>;

/** Its text must fit in one string, and its records in the daemon's memory. */
const MAX_MEBIBYTES = 128;

const FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'There is no such file.',
  EACCES: 'This user may not read the file.',
};

export function pathsOfExports({ entities, relationships }: DirectoryConfig): string[] {
  const paths = [...Object.values(entities), ...relationships].flatMap(({ file }) => file ?? []);
  return [...new Set(paths)];
}

export function readExportFiles(settings: DirectoryConfig): Map<string, ExportFile> {
  return new Map(pathsOfExports(settings).map((path) => [path, readExportFile(path)]));
}

export function readExportFile(path: string): ExportFile {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) {
      return { problem: 'This is not a file.' };
    }
    return stats.size > MAX_MEBIBYTES * 1024 * 1024
      ? { problem: `The file is larger than ${MAX_MEBIBYTES} MiB. Export fewer attributes.` }
      : { bytes: readFileSync(path), modifiedAt: Math.floor(stats.mtimeMs) };
  } catch (error) {
    // Every failure of node:fs has a code.
    const { code = '' } = error as NodeJS.ErrnoException;
    return { problem: FAILURES[code] ?? `The file cannot be read (${code}).` };
  }
}

export function isSameFile(one: ExportFile | undefined, other: ExportFile): boolean {
  if (!one || 'problem' in one || 'problem' in other) {
    return !!one && 'problem' in one && 'problem' in other && one.problem === other.problem;
  }
  return one.modifiedAt === other.modifiedAt && one.bytes.equals(other.bytes);
}
