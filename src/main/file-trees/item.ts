import { childPath } from '../../protocol/file-trees/places.js';
import type { Entry, Kind } from '../../protocol/file-trees/steps.js';

/** A file or a folder in a tree's index. It names its parent, so a folder's descendants move with it. */
export class Item {
  /** The key of its row, which never changes. 0 is the root. */
  readonly number: number;
  name: string;
  index: number;
  kind: Kind;
  size: number;
  modified: number;
  parent: Item | undefined = undefined;
  children: Map<string, Item> | undefined = undefined;
  /** False while it only reserves its id, and once it has been removed. */
  isListed = false;
  /** The last comparison with the disk that found it there. */
  seenIn = 0;

  constructor(number: number, { name, kind, size, modified }: Entry, index: number) {
    this.number = number;
    this.name = name;
    this.index = index;
    this.kind = kind;
    this.size = size;
    this.modified = modified;
  }

  get path(): string {
    return this.parent === undefined ? '' : childPath(this.parent.path, this.name);
  }

  isWithin(other: Item): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }

  /** Everything below it, each item before its own folder. The item just yielded may be removed. */
  *descendants(): Generator<Item> {
    if (this.children === undefined) return;
    const open = [{ folder: this as Item, rest: this.children.values() }];
    while (open.length > 0) {
      const { folder, rest } = open[open.length - 1];
      const child = rest.next().value;
      if (child === undefined) {
        open.pop();
        if (folder !== this) yield folder;
      } else if (child.children === undefined) {
        yield child;
      } else {
        open.push({ folder: child, rest: child.children.values() });
      }
    }
  }
}
