/** Turns the bytes of the exports into a graph. Only a config with a directory loads this module. */
import { webcrypto } from 'node:crypto';
import type { DirectoryConfig } from '../config/directory-schema.js';
import { digestOf } from '../config/load.js';
import type { EntitySet, Graph } from '../policy/directory/graph.js';
import { ExportError } from './export-error.js';
import type { ExportFiles } from './export-file.js';
import { indexEntities } from './index-entities.js';
import { LinkIndex } from './index-links.js';
import { readTable, type TableSource } from './read-table.js';
import type { Table } from './table.js';

export interface BuiltGraph extends Graph {
  readonly relationships: ReadonlyMap<string, LinkIndex>;
}

/** Throws an `ExportError`. Gives `previous` back if nothing has changed. */
export async function buildGraph(
  settings: DirectoryConfig,
  files: ExportFiles,
  previous?: BuiltGraph,
): Promise<BuiltGraph> {
  const digest = await digestOfExports(settings, files);
  if (digest === previous?.digest) {
    return previous;
  }
  const read = (source: TableSource, needed: string[]): Promise<Table> =>
    readTable(source, bytesOf(files, source.file), needed);

  const entities = new Map<string, EntitySet>();
  const relationships = new Map<string, LinkIndex>();
  const tables = new Map<string, { file: string; table: Table }>();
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
    const links = relationships.get(name) ?? new LinkIndex(entities);
    if (source) {
      await links.add(relationship, source.file, source.table);
      relationships.set(name, links);
    }
  }
  return { digest, entities, relationships };
}

async function digestOfExports(settings: DirectoryConfig, files: ExportFiles): Promise<string> {
  const parts = [JSON.stringify([settings.entities, settings.relationships])];
  for (const file of files.keys()) {
    // Unlike `createHash`, this works on another thread.
    const hash = await webcrypto.subtle.digest('SHA-256', bytesOf(files, file));
    parts.push(Buffer.from(hash).toString('hex'));
  }
  return digestOf(parts.join());
}

function bytesOf(files: ExportFiles, file: string): Buffer {
  const found = files.get(file) ?? { problem: 'It has not been read.' };
  if ('problem' in found) {
    throw new ExportError(file, found.problem);
  }
  return found.bytes;
}
