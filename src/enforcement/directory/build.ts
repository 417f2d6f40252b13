/** Turns the bytes of the exports into a graph. Only a config with a directory loads this module. */
import { webcrypto } from 'node:crypto';
import type {
  DirectoryConfig,
  EntityConfig,
  RelationshipConfig,
} from '../../config/directory-schema.js';
import { sha256Hex } from '../../config/load.js';
import { coerceToText } from '../../policy/directory/compare.js';
import type {
  DirectoryEdge,
  DirectoryEdgeSet,
  DirectoryEntity,
  DirectoryEntitySet,
  DirectoryGraph,
} from '../../policy/directory/graph.js';
import { DirectoryFileError, type DirectoryFiles } from './files.js';
import { expectColumn, readDirectoryTable, type DirectoryTableSource } from './read-table.js';
import { forEachInBatches, valueInRow, type DirectoryRow, type DirectoryTable } from './table.js';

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

/** The entities are in the order of the table's rows. */
export async function indexEntities(
  type: string,
  { file, id, keys, attributes }: EntityConfig,
  table: DirectoryTable,
): Promise<DirectoryEntitySet> {
  [id, ...keys].forEach((name) => expectColumn(file, table, name));
  const all: DirectoryEntity[] = [];
  // Nearly every key names one entity, and a list for each would double the index.
  const byKey = new Map<string, DirectoryEntity>();
  const ids = new Set<string>();
  const shared = new Map<string, Set<DirectoryEntity>>();

  await forEachInBatches(table.rows, (record, index) => {
    const entity = { type, record };
    const [own, ...others] = [id, ...keys].map((name) => entityKeysInRow(file, table, index, name));
    if (own?.length !== 1) {
      throw new DirectoryFileError(file, `${table.placeOf(index)} needs one value for "${id}".`);
    }
    // Of two rows for one case, the outdated one could allow.
    if (ids.size === ids.add(normalizeKey(own.join())).size) {
      throw new DirectoryFileError(
        file,
        `${table.placeOf(index)} has the "${id}" of an earlier one.`,
      );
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
export function entityKeysInRow(
  file: string,
  table: DirectoryTable,
  index: number,
  name: string,
): string[] {
  const value = valueInRow(table.rows[index] ?? {}, name) ?? [];
  return (Array.isArray(value) ? value : [value]).map((item) => {
    const key = coerceToText(item);
    if (key === undefined) {
      const expected = 'text, or a number of at most 15 digits';
      throw new DirectoryFileError(
        file,
        `${table.placeOf(index)} has a "${name}" that is not ${expected}.`,
      );
    }
    return key;
  });
}

/** Systems disagree about the case of an email address. Only A to Z: "K" for kelvin is no "k". */
function normalizeKey(key: string): string {
  return key.includes('@') ? key.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : key;
}

/** A row that joins two keys which many entities share must not fill the memory. */
const MAX_ENTITIES_PER_KEY = 100;

interface End {
  readonly entities: readonly DirectoryEntity[];
  readonly isSure: boolean;
}

/** All the links of one name, which several entries of the config may add to. */
export class RelationshipIndex implements DirectoryEdgeSet {
  readonly outgoing = new Map<DirectoryEntity, DirectoryEdge[]>();
  readonly incoming = new Map<DirectoryEntity, DirectoryEdge[]>();
  readonly emptyTo = new Map<string, Set<DirectoryEntity>>();
  readonly emptyFrom = new Map<string, Set<DirectoryEntity>>();
  count = 0;
  /** How many of them name an entity that is missing, or a key that several have. */
  unsure = 0;

  constructor(private readonly entities: ReadonlyMap<string, DirectoryEntitySet>) {}

  /** Without a `from_key`, the table is that of the `from` entities. */
  async add(relationship: RelationshipConfig, file: string, table: DirectoryTable): Promise<void> {
    const { from, to, from_key: fromKey, to_key: toKey } = relationship;
    const owners = this.entities.get(from)?.all ?? [];
    const sources = fromKey === undefined ? undefined : this.column(file, table, fromKey, from);
    const targets = this.column(file, table, toKey, to);

    const [lackingTo, lackingFrom] = [new Set<DirectoryEntity>(), new Set<DirectoryEntity>()];
    // In a hierarchy, a JSON record at the top has no attribute for the entity above it.
    const mayOmitKey = from === to && !table.columns;

    await forEachInBatches(table.rows, (record, row) => {
      const starts = sources?.at(row) ?? [{ entities: owners.slice(row, row + 1), isSure: true }];
      const ends = targets.at(row);
      starts.forEach((start) => ends.forEach((end) => this.link(start, end)));
      if (isEmpty(record, toKey) && !(mayOmitKey && !Object.hasOwn(record, toKey))) {
        starts.forEach(({ entities }) => entities.forEach((entity) => lackingTo.add(entity)));
      }
      if (fromKey !== undefined && isEmpty(record, fromKey)) {
        ends.forEach(({ entities }) => entities.forEach((entity) => lackingFrom.add(entity)));
      }
    });
    if (!relationship.key_may_be_empty) {
      const isTop = (entity: DirectoryEntity): boolean => from === to && this.incoming.has(entity);
      addAll(
        this.emptyTo,
        to,
        [...lackingTo].filter((entity) => !isTop(entity)),
      );
      addAll(this.emptyFrom, from, [...lackingFrom]);
    }
    sources?.expectAnyFound();
    targets.expectAnyFound();
  }

  private column(
    file: string,
    table: DirectoryTable,
    name: string,
    type: string,
  ): { at: (row: number) => End[]; expectAnyFound: () => void } {
    expectColumn(file, table, name);
    const known = this.entities.get(type);
    const missing = { entities: [{ type }], isSure: false };
    const tally = { found: 0, missing: 0 };
    return {
      at: (row) =>
        entityKeysInRow(file, table, row, name)
          .filter((key) => !isBlank(key))
          .map((key) => {
            const entities = known?.find(key) ?? [];
            if (entities.length > MAX_ENTITIES_PER_KEY) {
              const problem = `has a "${name}" that more than ${MAX_ENTITIES_PER_KEY} of ${type} share`;
              throw new DirectoryFileError(
                file,
                `${table.placeOf(row)} ${problem}. Check its "keys".`,
              );
            }
            tally[entities.length > 0 ? 'found' : 'missing'] += 1;
            return entities.length > 0 ? { entities, isSure: entities.length === 1 } : missing;
          }),
      // The export then names them by something else, and no search would reach them.
      expectAnyFound: () => {
        if (tally.found === 0 && tally.missing > 0) {
          const advice = `Add the attribute that it holds to the "keys" of ${type}.`;
          throw new DirectoryFileError(file, `No "${name}" names any ${type}. ${advice}`);
        }
      },
    };
  }

  private link(start: End, end: End): void {
    const isSure = start.isSure && end.isSure;
    this.count += 1;
    this.unsure += isSure ? 0 : 1;
    for (const from of start.entities) {
      for (const to of end.entities) {
        const link = { from, to, isSure };
        append(this.outgoing, from, link);
        append(this.incoming, to, link);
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

function addAll(
  sets: Map<string, Set<DirectoryEntity>>,
  type: string,
  entities: readonly DirectoryEntity[],
): void {
  if (entities.length > 0) {
    sets.set(type, new Set([...(sets.get(type) ?? []), ...entities]));
  }
}

function append(
  lists: Map<DirectoryEntity, DirectoryEdge[]>,
  entity: DirectoryEntity,
  link: DirectoryEdge,
): void {
  const list = lists.get(entity);
  if (list) {
    list.push(link);
  } else {
    lists.set(entity, [link]);
  }
}
