import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Whole paths. None if the folder cannot be listed. */
export function listFolder(folder: string, pattern = /^/): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => pattern.test(name))
      .map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** The nearest `name` in `folder` or above it. */
export function findFileUpwards(folder: string, name: string): string | undefined {
  if (existsSync(join(folder, name))) {
    return join(folder, name);
  }
  return dirname(folder) === folder ? undefined : findFileUpwards(dirname(folder), name);
}
