import { setImmediate as nextTurn } from 'node:timers/promises';

const ITEMS_PER_SLICE = 250;

/** Visits any number of items, and lets the event loop turn between slices of them. */
export async function inSlices<Item>(items: Iterable<Item>, visit: (item: Item) => unknown): Promise<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_SLICE === 0) await nextTurn();
  }
}

export async function mapInSlices<Item, Value>(
  items: Iterable<Item>,
  map: (item: Item) => Value | undefined,
): Promise<Value[]> {
  const values: Value[] = [];
  await inSlices(items, (item) => {
    const value = map(item);
    if (value !== undefined) values.push(value);
  });
  return values;
}
