import { extname } from 'node:path';
import { isTemporary } from '../../protocol/file-trees/places.js';
import { checkWholeNumber, invalid } from '../input.js';

/** Items may share a name; `index` tells them apart and stays put through other items' changes and reopening. */
export interface ItemId {
  /** The last segment of its path, with the extension. */
  readonly name: string;
  /** From 0, among the items of that name in the whole tree. */
  readonly index: number;
}

/** A bare name means index 0. */
export type ItemRef = ItemId | string;

const MAX_NAME_BYTES = 255;

/** The id of the item with this name and index. The default index is 0. */
export function itemId(name: string, index = 0): ItemId {
  if (typeof name !== 'string') throw invalid('name', 'a string', name);
  return { name, index: checkWholeNumber('index', index, 0, Number.MAX_SAFE_INTEGER) };
}

/** The tree's own directory: name '', index 0. */
export const ROOT: ItemId = Object.freeze(itemId(''));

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

/** Copies the id, since the caller may change its own. */
export function checkRef(argument: string, ref: ItemRef): ItemId {
  if (typeof ref !== 'string' && typeof (ref as Partial<ItemId> | null)?.name !== 'string') {
    throw invalid(argument, 'a name or an id', ref);
  }
  const id = typeof ref === 'string' ? itemId(ref) : itemId(ref.name, ref.index);
  if (id.name !== '') checkSegment(`The name of ${argument}`, id.name);
  return id;
}

export function checkItem(ref: ItemRef): ItemId {
  const id = checkRef('item', ref);
  if (id.name === '') throw invalid('item', 'something in the tree, not ROOT', ref);
  return id;
}

/** Without its dot. A leading or a trailing dot starts none. */
export function extensionOf(name: string): string | undefined {
  return extname(name).slice(1) || undefined;
}
