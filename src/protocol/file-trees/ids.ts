import { invalid } from '../invalid.js';
import { isTemporary } from './places.js';

/** Items may share a name; `index` tells them apart and stays put through other items' changes and reopening. */
export interface ItemId {
  /** The last segment of its path, with the extension. */
  readonly name: string;
  /** From 0, among the items of that name in the whole tree. */
  readonly index: number;
}

const MAX_NAME_BYTES = 255;

export function idOf({ name, index }: ItemId): ItemId {
  return { name, index };
}

export function describeId({ name, index }: ItemId): string {
  return `${JSON.stringify(name)} with index ${index}`;
}

export function compareIds(a: ItemId, b: ItemId): number {
  if (a.name === b.name) return a.index - b.index;
  return a.name < b.name ? -1 : 1;
}

/** A name that an item may have. Another program can put a backslash in one. */
export function checkSegment(argument: string, name: string): string {
  if (typeof name === 'string' && !/^\.{0,2}$|[/\0]/.test(name) && name.isWellFormed()) return name;
  throw invalid(
    argument,
    'one path segment, with no separator, NUL or lone surrogate, and not . or ..',
    name,
  );
}

/** Windows would take any other for a device, a stream of another file, or a shorter name. */
export function suitsWindows(name: string): boolean {
  // eslint-disable-next-line no-control-regex
  return !/[\x00-\x1f<>:"|?*]|[. ]$|^(con|prn|aux|nul|(com|lpt)[1-9¹²³])(\.|$)/i.test(name);
}

/** A name that the tree may give to an item. */
export function checkNewName(argument: string, name: string): string {
  if (checkSegment(argument, name).includes('\\')) {
    throw invalid(argument, 'one path segment, with no backslash', name);
  }
  if (Buffer.byteLength(name) > MAX_NAME_BYTES)
    throw invalid(argument, `at most ${MAX_NAME_BYTES} bytes`, name);
  if (process.platform === 'win32' && !suitsWindows(name))
    throw invalid(argument, 'a name that Windows allows', name);
  if (isTemporary(name)) throw invalid(argument, "unlike the names of the tree's temporary files", name);
  return name;
}
