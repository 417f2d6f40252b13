/** One reading of a directory, and whether it can be trusted at a given time. */
import type { DirectoryConfig } from '../config/directory-schema.js';
import type { Directory } from '../policy/directory/graph.js';
import type { BuiltGraph } from './build.js';
import { ExportError } from './export-error.js';
import { readExportFiles, type ExportFiles } from './export-file.js';

export interface Snapshot {
  readonly settings: DirectoryConfig;
  readonly files: ExportFiles;
  /** A fault in any file leaves no graph: the last good one could lack a revocation. */
  readonly result: BuiltGraph | { readonly problem: string };
}

/** Never rejects. */
export async function takeSnapshot(
  settings: DirectoryConfig,
  files: ExportFiles,
  previous?: Snapshot,
): Promise<Snapshot> {
  try {
    const { buildGraph } = await import('./build.js');
    const known = previous && 'digest' in previous.result ? previous.result : undefined;
    return { settings, files, result: await buildGraph(settings, files, known) };
  } catch (error) {
    const kind = error instanceof Error ? error.name : 'an error';
    const problem = error instanceof ExportError ? error.message : `Reading it ended in ${kind}.`;
    return { settings, files, result: { problem } };
  }
}

export function directoryAt({ settings, files, result }: Snapshot, now: number): Directory {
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

/** For a command that decides without the daemon. */
export async function readDirectory(
  { directory: settings }: { readonly directory?: DirectoryConfig },
  now = Date.now(),
): Promise<Directory | undefined> {
  return settings && directoryAt(await takeSnapshot(settings, readExportFiles(settings)), now);
}
