import { childPath } from '../../protocol/file-trees/places.js';
import type { Entry } from '../../protocol/file-trees/steps.js';

/** A file or a folder in a tree's index. It names its parent, so a folder's descendants move with it. */
export interface Item extends Entry {
  /** The key of its row, which never changes. 0 is the root. */
  readonly number: number;
  index: number;
  parent: Item | undefined;
  children: Map<string, Item> | undefined;
  /** False while it only reserves its id, and once it has been removed. */
  isListed: boolean;
  /** The last comparison with the disk that found it there. */
  seenIn: number;
}

/** V8 learns that a literal's objects live long and stops copying them between generations. It does not for a class. */
export function newItem(number: number, { name, kind, size, modified }: Entry, index: number): Item {
  return {
    number,
    name,
    index,
    kind,
    size,
    modified,
    parent: undefined,
    children: undefined,
    isListed: false,
    seenIn: 0,
  };
}

export function pathOf({ parent, name }: Item): string {
  return parent === undefined ? '' : childPath(pathOf(parent), name);
}

/** An item counts as inside itself. */
export function isInside(item: Item | undefined, folder: Item): boolean {
  return item !== undefined && (item === folder || isInside(item.parent, folder));
}

/** Everything below a folder, each item before its own folder. The item just yielded may be removed. */
export function* descendantsOf(top: Item): Generator<Item> {
  if (top.children === undefined) return;
  const open = [{ folder: top, rest: top.children.values() }];
  while (open.length > 0) {
    const { folder, rest } = open[open.length - 1];
    const child = rest.next().value;
    if (child === undefined) {
      open.pop();
      if (folder !== top) yield folder;
    } else if (child.children === undefined) {
      yield child;
    } else {
      open.push({ folder: child, rest: child.children.values() });
    }
  }
}
