/** Builds the graph from the exports. Only a config with a directory loads this module. */
import { webcrypto } from 'node:crypto';
import type {
  DirectoryConfig,
  DirectoryEntityConfig,
  DirectoryRelationshipConfig,
} from '../../config/directory-schema.js';
import { sha256Hex } from '../../config/load.js';
import { toAsciiLowerCase } from '../../policy/criteria/identity.js';
import { coerceToText } from '../../policy/directory/compare.js';
import type {
  DirectoryEdge,
  DirectoryEdgeSet,
  DirectoryEntity,
  DirectoryEntitySet,
  DirectoryGraph,
} from '../../policy/directory/graph.js';
import { closestWord } from '../../policy/syntax/suggest.js';
import { DirectoryFileError, type DirectoryFiles } from './files.js';
import { readDirectoryTable, type DirectoryTableSource } from './read-table.js';
import { forEachInBatches, valueInRow, type DirectoryRow, type DirectoryTable } from './table.js';

export interface IndexedDirectoryGraph extends DirectoryGraph {
  readonly relationships: ReadonlyMap<string, RelationshipIndex>;
}

/** Throws a `DirectoryFileError`. Returns `previous` if nothing has changed. */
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
  const tables = new Map<string, DirectoryTable>();
  for (const [type, source] of Object.entries(settings.entities)) {
    const table = await read(source, [source.id, ...source.keys]);
    tables.set(type, table);
    entities.set(type, await indexEntities(type, source, table));
  }
  for (const relationship of settings.relationships) {
    const { name, from, file, from_key: fromKey = '', to_key: toKey } = relationship;
    const table = file ? await read({ ...relationship, file }, [fromKey, toKey]) : tables.get(from);
    const edges = relationships.get(name) ?? new RelationshipIndex(entities);
    if (table) {
      await edges.add(relationship, table);
      relationships.set(name, edges);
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

/** The entities are in the order of the table's rows. */
async function indexEntities(
  type: string,
  { id, keys, attributes }: DirectoryEntityConfig,
  table: DirectoryTable,
): Promise<DirectoryEntitySet> {
  [id, ...keys].forEach((name) => expectColumn(table, name));
  const all: DirectoryEntity[] = [];
  // Nearly every key names one entity, and a list for each would double the index.
  const byKey = new Map<string, DirectoryEntity>();
  const ids = new Set<string>();
  const shared = new Map<string, Set<DirectoryEntity>>();

  await forEachInBatches(table.rows, (record, index) => {
    const entity = { type, record };
    const [own, ...others] = [id, ...keys].map((name) => keysInRow(table, index, name));
    if (own?.length !== 1) {
      throw rowError(table, index, `needs one value for "${id}".`);
    }
    // If two rows had the same id, the outdated one could allow a call.
    if (ids.size === ids.add(normalizeKey(own.join())).size) {
      throw rowError(table, index, `has the "${id}" of an earlier one.`);
    }
    all.push(entity);
    for (const key of [...own, ...others.flat()].map(normalizeKey)) {
      const first = byKey.get(key) ?? entity;
      byKey.set(key, first);
      if (first !== entity) {
        shared.set(key, (shared.get(key) ?? new Set([first])).add(entity));
      }
    }
  });

  const { readCell } = table;
  const names = new Map(Object.entries(attributes));
  return {
    all,
    find: (written) => {
      const key = normalizeKey(written);
      const first = byKey.get(key);
      return first ? [...(shared.get(key) ?? [first])] : [];
    },
    attribute: ({ record }, name) => {
      const column = names.get(name) ?? name;
      const value = record && valueInRow(record, column);
      return record && readCell && typeof value === 'string'
        ? readCell(record, column, value)
        : value;
    },
  };
}

/** The ids that one attribute of one row holds: none, one, or in JSON a list. */
function keysInRow(table: DirectoryTable, index: number, name: string): string[] {
  const value = valueInRow(table.rows[index] ?? {}, name) ?? [];
  return (Array.isArray(value) ? value : [value]).map((item) => {
    const key = coerceToText(item);
    if (key === undefined) {
      const expected = 'text, or a number of at most 15 digits';
      throw rowError(table, index, `has a "${name}" that is not ${expected}.`);
    }
    return key;
  });
}

/** Systems disagree about the case of an email address, so it is ignored. */
function normalizeKey(key: string): string {
  return key.includes('@') ? toAsciiLowerCase(key) : key;
}

function rowError(table: DirectoryTable, index: number, problem: string): DirectoryFileError {
  return new DirectoryFileError(table.file, `${table.placeOf(index)} ${problem}`);
}

/** Without the column, a relationship would be empty, and a `deny` on it would never match. */
function expectColumn({ file, rows, columns }: DirectoryTable, name: string): void {
  const isThere = columns
    ? columns.includes(name)
    : rows.length === 0 ||
      rows.some((row) => Object.hasOwn(row, name) || valueInRow(row, name) !== undefined);
  if (!isThere) {
    const closest = closestWord(name, columns ?? Object.keys(rows[0] ?? {}));
    const lack = columns ? 'The first line has no column' : 'No record has';
    const advice = closest === undefined ? '' : ` Did you mean "${closest}"?`;
    throw new DirectoryFileError(file, `${lack} "${name}".${advice}`);
  }
}

/** Bounds the memory for a row that joins two keys which many entities share. */
const MAX_ENTITIES_PER_KEY = 100;

type EntitiesByType = Map<string, Set<DirectoryEntity>>;

interface End {
  readonly entities: readonly DirectoryEntity[];
  readonly isCertain: boolean;
}

interface KeyColumn {
  readonly at: (row: number) => End[];
  /** Throws if no key names an entity. The export then uses other keys, and no search would match. */
  readonly expectAnyFound: () => void;
}

/** All the edges of one relationship name. Several entries of the config may add to it. */
class RelationshipIndex implements DirectoryEdgeSet {
  readonly outgoing = new Map<DirectoryEntity, DirectoryEdge[]>();
  readonly incoming = new Map<DirectoryEntity, DirectoryEdge[]>();
  readonly emptyTo: EntitiesByType = new Map();
  readonly emptyFrom: EntitiesByType = new Map();
  count = 0;
  /** How many edges name an entity that is missing, or a key that several entities have. */
  unsure = 0;

  constructor(private readonly entities: ReadonlyMap<string, DirectoryEntitySet>) {}

  /** Without a `from_key`, the table is that of the `from` entities. */
  async add(relationship: DirectoryRelationshipConfig, table: DirectoryTable): Promise<void> {
    const { from, to, from_key: fromKey, to_key: toKey } = relationship;
    const owners = this.entities.get(from)?.all ?? [];
    const sources = fromKey === undefined ? undefined : this.column(table, fromKey, from);
    const targets = this.column(table, toKey, to);

    const [lackingTo, lackingFrom] = [new Set<DirectoryEntity>(), new Set<DirectoryEntity>()];
    // In a JSON hierarchy, the root's record has no attribute for a parent.
    const mayOmitKey = from === to && !table.columns;

    await forEachInBatches(table.rows, (record, row) => {
      const owner = { entities: owners.slice(row, row + 1), isCertain: true };
      const starts = sources?.at(row) ?? [owner];
      const ends = targets.at(row);
      starts.forEach((start) => ends.forEach((end) => this.addEdges(start, end)));
      if (isEmpty(record, toKey) && !(mayOmitKey && !Object.hasOwn(record, toKey))) {
        starts.forEach(({ entities }) => entities.forEach((entity) => lackingTo.add(entity)));
      }
      if (fromKey !== undefined && isEmpty(record, fromKey)) {
        ends.forEach(({ entities }) => entities.forEach((entity) => lackingFrom.add(entity)));
      }
    });
    if (!relationship.key_may_be_empty) {
      // In a hierarchy, an entity that others link to may be a root, whose key is empty.
      const nonRoots = [...lackingTo].filter((it) => from !== to || !this.incoming.has(it));
      addAll(this.emptyTo, to, nonRoots);
      addAll(this.emptyFrom, from, [...lackingFrom]);
    }
    sources?.expectAnyFound();
    targets.expectAnyFound();
  }

  private column(table: DirectoryTable, name: string, type: string): KeyColumn {
    expectColumn(table, name);
    const known = this.entities.get(type);
    const missing = { entities: [{ type }], isCertain: false };
    const tally = { found: 0, missing: 0 };
    return {
      at: (row) =>
        keysInRow(table, row, name)
          .filter((key) => !isBlank(key))
          .map((key) => {
            const entities = known?.find(key) ?? [];
            if (entities.length > MAX_ENTITIES_PER_KEY) {
              const problem = `has a "${name}" that more than ${MAX_ENTITIES_PER_KEY} of ${type} share`;
              throw rowError(table, row, `${problem}. Check its "keys".`);
            }
            tally[entities.length > 0 ? 'found' : 'missing'] += 1;
            return entities.length > 0 ? { entities, isCertain: entities.length === 1 } : missing;
          }),
      expectAnyFound: () => {
        if (tally.found === 0 && tally.missing > 0) {
          const advice = `Add the attribute that it holds to the "keys" of ${type}.`;
          throw new DirectoryFileError(table.file, `No "${name}" names any ${type}. ${advice}`);
        }
      },
    };
  }

  private addEdges(start: End, end: End): void {
    const isCertain = start.isCertain && end.isCertain;
    this.count += 1;
    this.unsure += isCertain ? 0 : 1;
    for (const from of start.entities) {
      for (const to of end.entities) {
        const edge = { from, to, isCertain };
        append(this.outgoing, from, edge);
        append(this.incoming, to, edge);
      }
    }
  }
}

/** An empty list is not an empty key: it says that there is no such relationship. */
function isEmpty(record: DirectoryRow, name: string): boolean {
  return [valueInRow(record, name) ?? ''].flat().some(isBlank);
}

function isBlank(key: unknown): boolean {
  return typeof key === 'string' && key.trim() === '';
}

function addAll(sets: EntitiesByType, type: string, entities: DirectoryEntity[]): void {
  if (entities.length > 0) {
    sets.set(type, new Set([...(sets.get(type) ?? []), ...entities]));
  }
}

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) {
    list.push(item);
  } else {
    lists.set(key, [item]);
  }
}
