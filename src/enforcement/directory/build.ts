/** Turns the bytes of the exports into a graph. Only a config with a directory loads this module. */
import { webcrypto } from 'node:crypto';
import type { DirectoryConfig } from '../../config/directory-schema.js';
import { sha256Hex } from '../../config/load.js';
import type { DirectoryEntitySet, DirectoryGraph } from '../../policy/directory/graph.js';
import { DirectoryFileError } from './error.js';
import type { DirectoryFiles } from './files.js';
import { indexEntities } from './index-entities.js';
import { RelationshipIndex } from './index-relationships.js';
import { readDirectoryTable, type DirectoryTableSource } from './read-table.js';
import type { DirectoryTable } from './table.js';

export interface IndexedDirectoryGraph extends DirectoryGraph {
  readonly relationships: ReadonlyMap<string, RelationshipIndex>;
}

/** Throws an `DirectoryFileError`. Gives `previous` back if nothing has changed. */
export async function buildDirectoryGraph(
  settings: DirectoryConfig,
  files: DirectoryFiles,
  previous?: IndexedDirectoryGraph,
): Promise<IndexedDirectoryGraph> {
  const digest = await digestOfExports(settings, files);
  if (digest === previous?.digest) {
    return previous;
  }
  const read = (source: DirectoryTableSource, needed: string[]): Promise<DirectoryTable> =>
    readDirectoryTable(source, bytesOf(files, source.file), needed);

  const entities = new Map<string, DirectoryEntitySet>();
  const relationships = new Map<string, RelationshipIndex>();
  const tables = new Map<string, { file: string; table: DirectoryTable }>();
  for (const [type, source] of Object.entries(settings.entities)) {
    const table = await read(source, [source.id, ...source.keys]);
    tables.set(type, { file: source.file, table });
    entities.set(type, await indexEntities(type, source, table));
  }
  for (const relationship of settings.relationships) {
    const { name, from, file, from_key: fromKey = '', to_key: toKey } = relationship;
    const source = file
      ? { file, table: await read({ ...relationship, file }, [fromKey, toKey]) }
      : tables.get(from);
    const links = relationships.get(name) ?? new RelationshipIndex(entities);
    if (source) {
      await links.add(relationship, source.file, source.table);
      relationships.set(name, links);
    }
  }
  return { digest, entities, relationships };
}

async function digestOfExports(settings: DirectoryConfig, files: DirectoryFiles): Promise<string> {
  const parts = [JSON.stringify([settings.entities, settings.relationships])];
  for (const file of files.keys()) {
    // Unlike `createHash`, this works on another thread.
    const hash = await webcrypto.subtle.digest('SHA-256', bytesOf(files, file));
    parts.push(Buffer.from(hash).toString('hex'));
  }
  return sha256Hex(parts.join());
}

function bytesOf(files: DirectoryFiles, file: string): Buffer {
  const found = files.get(file) ?? { problem: 'It has not been read.' };
  if ('problem' in found) {
    throw new DirectoryFileError(file, found.problem);
  }
  return found.bytes;
}
