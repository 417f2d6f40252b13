import type { EntityConfig } from '../config/directory-schema.js';
import { asText } from '../policy/directory/compare.js';
import type { Entity, EntitySet } from '../policy/directory/graph.js';
import { ExportError } from './export-error.js';
import { inTurns } from './in-turns.js';
import { expectColumn } from './read-table.js';
import { valueIn, type Table } from './table.js';

/** The entities are in the order of the table's rows. */
export async function indexEntities(
  type: string,
  { file, id, keys, attributes }: EntityConfig,
  table: Table,
): Promise<EntitySet> {
  [id, ...keys].forEach((name) => expectColumn(file, table, name));
  const all: Entity[] = [];
  // Nearly every key names one entity, and a list for each would double the index.
  const byKey = new Map<string, Entity>();
  const ids = new Set<string>();
  const shared = new Map<string, Set<Entity>>();

  await inTurns(table.rows, (record, index) => {
    const entity = { type, record };
    const [own, ...others] = [id, ...keys].map((name) => keysIn(file, table, index, name));
    if (own?.length !== 1) {
      throw new ExportError(file, `${table.placeOf(index)} needs one value for "${id}".`);
    }
    // Of two rows for one case, the outdated one could allow.
    if (ids.size === ids.add(normalise(own.join())).size) {
      throw new ExportError(file, `${table.placeOf(index)} has the "${id}" of an earlier one.`);
    }
    all.push(entity);
    for (const key of [...own, ...others.flat()].map(normalise)) {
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
      const key = normalise(written);
      const first = byKey.get(key);
      return first ? [...(shared.get(key) ?? [first])] : [];
    },
    attribute: ({ record }, name) => {
      const column = names.get(name) ?? name;
      const value = record && valueIn(record, column);
      return record && readCell && typeof value === 'string'
        ? readCell(record, column, value)
        : value;
    },
  };
}

/** The ids that one attribute of one row holds: none, one, or in JSON a list. */
export function keysIn(file: string, table: Table, index: number, name: string): string[] {
  const value = valueIn(table.rows[index] ?? {}, name) ?? [];
  return (Array.isArray(value) ? value : [value]).map((item) => {
    const key = asText(item);
    if (key === undefined) {
      const expected = 'text, or a number of at most 15 digits';
      throw new ExportError(
        file,
        `${table.placeOf(index)} has a "${name}" that is not ${expected}.`,
      );
    }
    return key;
  });
}

/** Systems disagree about the case of an email address. Only A to Z: "K" for kelvin is no "k". */
function normalise(key: string): string {
  return key.includes('@') ? key.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : key;
}
