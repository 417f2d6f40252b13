/** The records of one export, whatever its format. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CsvCell } from '../../policy/directory/compare.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export type DirectoryRow = Readonly<Record<string, unknown>>;

export interface DirectoryTable {
  readonly file: string;
  readonly rows: readonly DirectoryRow[];
  /** Absent for JSON, where a record leaves out what it does not have. */
  readonly columns?: readonly string[];
  /** Names a row for an error message, as in "Line 12". */
  readonly placeOf: (index: number) => string;
  /** Set for CSV, where the value of a number or a date depends on the rest of the file. */
  readonly readCell?: (row: DirectoryRow, column: string, text: string) => string | CsvCell;
}

/** Undefined for a missing, null or empty value. SGNL names a nested value `profile__title`. */
export function valueInRow(row: DirectoryRow, name: string): unknown {
  const value = Object.hasOwn(row, name) ? row[name] : name.split(/__|\./).reduce(childValue, row);
  return value === null || value === '' ? undefined : value;
}

function childValue(parent: unknown, key: string): unknown {
  if (Array.isArray(parent)) {
    return parent.flatMap((item) => childValue(item, key));
  }
  return isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

const ITEMS_PER_TURN = 1000;

/** Yields to the event loop between batches, so that a large export does not hold up calls. */
export async function forEachInBatches<Item>(
  items: readonly Item[],
  work: (item: Item, index: number) => void,
): Promise<void> {
  for (const [index, item] of items.entries()) {
    work(item, index);
    if (index % ITEMS_PER_TURN === ITEMS_PER_TURN - 1) {
      await nextTurn();
    }
  }
}
