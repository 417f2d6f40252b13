import type { EntityConfig } from '../../config/directory-schema.js';
import { coerceToText } from '../../policy/directory/compare.js';
import type { DirectoryEntity, DirectoryEntitySet } from '../../policy/directory/graph.js';
import { DirectoryFileError } from './error.js';
import { forEachInBatches } from './in-turns.js';
import { expectColumn } from './read-table.js';
import { valueInRow, type DirectoryTable } from './table.js';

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
