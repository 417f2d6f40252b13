/** The records of an export, whatever its format. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CsvCell } from '../../policy/directory/compare.js';
import { isMapping } from '../../policy/syntax/shapes.js';

export type DirectoryRow = Readonly<Record<string, unknown>>;

export interface DirectoryTable {
  readonly rows: readonly DirectoryRow[];
  /** Absent for JSON, where a record leaves out what it does not have. */
  readonly columns?: readonly string[];
  /** Such as "Line 12". */
  readonly placeOf: (index: number) => string;
  /** For CSV, where what a cell's text means as a number depends on the rest of the file. */
  readonly readCell?: (row: DirectoryRow, column: string, text: string) => string | CsvCell;
}

/** Undefined for nothing, null or empty text. SGNL names a nested value `profile__title`. */
export function valueInRow(row: DirectoryRow, name: string): unknown {
  const value = Object.hasOwn(row, name) ? row[name] : name.split(/__|\./).reduce(member, row);
  return value === null || value === '' ? undefined : value;
}

function member(parent: unknown, key: string): unknown {
  if (Array.isArray(parent)) {
    return parent.flatMap((item) => member(item, key));
  }
  return isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

const ITEMS_PER_TURN = 1000;

/** Calls share this event loop, so a long list is worked through a part at a time. */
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
