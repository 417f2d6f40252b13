import { setImmediate as nextTurn } from 'node:timers/promises';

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
