import { checkSegment, type ItemId } from '../../protocol/file-trees/ids.js';
import { invalid } from '../../protocol/invalid.js';
import { checkWholeNumber } from '../input.js';
import { extname, isAbsolute, sep } from 'node:path';

/** A bare name means index 0. */
export type ItemRef = ItemId | string;

/** The id of the item with this name and index. The default index is 0. */
export function itemId(name: string, index = 0): ItemId {
  if (typeof name !== 'string') throw invalid('name', 'a string', name);
  return { name, index: checkWholeNumber('index', index, 0, Number.MAX_SAFE_INTEGER) };
}

/** The tree's own directory: name '', index 0. */
export const ROOT: ItemId = Object.freeze(itemId(''));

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

/** The form in which the index has it. */
export function checkRelativePath(path: string): string {
  const names = typeof path === 'string' ? path.replaceAll(sep, '/').split('/') : undefined;
  if (names === undefined || isAbsolute(path) || path.includes('\0') || names.includes('..')) {
    throw invalid('relativePath', "a path from the tree's directory, with no .. or NUL", path);
  }
  return names.filter((name) => name !== '' && name !== '.').join('/');
}
