import type { RelationshipConfig } from '../../config/directory-schema.js';
import type {
  DirectoryEntity,
  DirectoryEntitySet,
  DirectoryEdge,
  DirectoryEdgeSet,
} from '../../policy/directory/graph.js';
import { DirectoryFileError } from './error.js';
import { forEachInBatches } from './in-turns.js';
import { entityKeysInRow } from './index-entities.js';
import { expectColumn } from './read-table.js';
import { valueInRow, type DirectoryRow, type DirectoryTable } from './table.js';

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
