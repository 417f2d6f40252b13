/** A directory as it was built from one set of files, and whether it is still fresh. */
import type { DirectoryConfig } from '../../config/directory-schema.js';
import type { Directory } from '../../policy/directory/graph.js';
import type { IndexedDirectoryGraph } from './build.js';
import { DirectoryFileError, readDirectoryFiles, type DirectoryFiles } from './files.js';

export interface DirectorySnapshot {
  readonly settings: DirectoryConfig;
  readonly files: DirectoryFiles;
  /** An error in any file leaves no graph, because the previous one could lack a revocation. */
  readonly result: IndexedDirectoryGraph | { readonly problem: string };
}

/** Never rejects. */
export async function takeDirectorySnapshot(
  settings: DirectoryConfig,
  files: DirectoryFiles,
  previous?: DirectorySnapshot,
): Promise<DirectorySnapshot> {
  try {
    const { buildDirectoryGraph } = await import('./build.js');
    const known = previous && 'digest' in previous.result ? previous.result : undefined;
    return { settings, files, result: await buildDirectoryGraph(settings, files, known) };
  } catch (error) {
    const kind = error instanceof Error ? error.name : 'an error';
    const problem =
      error instanceof DirectoryFileError ? error.message : `Reading it failed with ${kind}.`;
    return { settings, files, result: { problem } };
  }
}

export function directoryIfFresh(snapshot: DirectorySnapshot, now: number): Directory {
  const { settings, files, result } = snapshot;
  const { max_age: maxAge = Infinity } = settings;
  for (const [path, file] of files) {
    // A date in the future would otherwise keep a file fresh until then.
    if ('modifiedAt' in file && Math.abs(now - file.modifiedAt) > maxAge) {
      const date = new Date(file.modifiedAt).toISOString();
      const fault = file.modifiedAt < now ? 'is older than "max_age" allows' : 'is in the future';
      return { problem: `${path}: Its date, ${date}, ${fault}. Export it again.` };
    }
  }
  return result;
}

/** Loads the directory once, for a command that evaluates rules without the daemon. */
export async function loadDirectory(
  { directory: settings }: { readonly directory?: DirectoryConfig },
  now = Date.now(),
): Promise<Directory | undefined> {
  const snapshot =
    settings && (await takeDirectorySnapshot(settings, readDirectoryFiles(settings)));
  return snapshot && directoryIfFresh(snapshot, now);
}
