import { basename, dirname } from 'node:path/posix';

const ROOT = { name: '', index: 0 };
const FOLDER_NAMES = ['a', 'b', 'same'];
const FILE_NAMES = ['x.txt', 'y.txt', 'same'];

export const parentOf = (path) => (path.includes('/') ? dirname(path) : '');
export const below = (folder, name) => (folder === '' ? name : `${folder}/${name}`);
export const isWithin = (path, folder) => folder === '' || `${path}/`.startsWith(`${folder}/`);

/** What a tree must hold: by path, each item's index, and its text, which for a folder is null. */
export class TreeModel {
  items;

  constructor(items = []) {
    this.items = new Map(items);
  }

  clone() {
    return new TreeModel(this.items);
  }

  id(path) {
    return path === '' ? ROOT : { name: basename(path), index: this.items.get(path).index };
  }

  isFolder(path) {
    return path === '' || this.items.get(path)?.text === null;
  }

  /** The texts of an item and of its descendants, by the rest of their paths. */
  contents(path) {
    const inside = [...this.items].filter(([other]) => isWithin(other, path));
    return new Map(inside.map(([other, { text }]) => [other.slice(path.length), text]));
  }

  freeIndex(name, preferred = 0) {
    const taken = [...this.items].filter(([path]) => basename(path) === name).map(([, { index }]) => index);
    if (!taken.includes(preferred)) return preferred;
    return [...taken.keys(), taken.length].find((index) => !taken.includes(index));
  }

  /** Indexes are given out level by level, in name order. */
  add(path, contents) {
    const key = (rest) => `${String(rest.split('/').length).padStart(3)}${rest.replaceAll('/', '\0')}`;
    for (const [rest, text] of [...contents].sort(([a], [b]) => (key(a) < key(b) ? -1 : 1))) {
      this.items.set(path + rest, { index: this.freeIndex(basename(path + rest)), text });
    }
  }

  remove(path) {
    for (const other of [...this.items.keys()]) if (isWithin(other, path)) this.items.delete(other);
  }

  move(from, to) {
    const { index, text } = this.items.get(from);
    const descendants = [...this.items].filter(([path]) => path.startsWith(`${from}/`));
    this.remove(from);
    this.remove(to);
    for (const [path, item] of descendants) this.items.set(to + path.slice(from.length), item);
    this.items.set(to, { index: this.freeIndex(basename(to), index), text });
  }
}

/**
 * Chooses a change within the tree, and applies it to the model unless it must be refused.
 * Returns `call(tree)`, and either the `refusal` or the `result` that it must have.
 */
export function randomChange(random, model, mayStream = true) {
  const paths = [...model.items.keys()].sort();
  const path = random.pick(paths);
  const folder =
    random.chance(0.05) && path ? path : random.pick(['', ...paths.filter((p) => model.isFolder(p))]);
  const [id, parent] = [path && model.id(path), model.id(folder)];
  const plan = (title, call, refusals, apply) => {
    const refusal = refusals.find(([applies]) => applies)?.[1];
    return { title: `${title} ${path} ${folder}`, call, refusal, result: refusal ? undefined : apply() };
  };
  const needsFolder = [!model.isFolder(folder), 'NOT_A_DIRECTORY'];
  const needsRoom = (target) => [model.items.has(target), 'ALREADY_EXISTS'];
  const roll = paths.length < 3 ? 0 : random.below(paths.length > 25 ? 30 : 20);

  if (roll < 6) {
    const kind = random.pick(['file', 'directory']);
    const name = random.pick(kind === 'file' ? FILE_NAMES : FOLDER_NAMES);
    const target = below(folder, name);
    return plan(
      'create',
      (tree) => tree.create(name, parent, { kind }),
      [needsFolder, needsRoom(target)],
      () => {
        model.add(target, [['', kind === 'file' ? '' : null]]);
        return model.id(target);
      },
    );
  }
  if (roll < 10) {
    const text = `text ${random.word()}`.repeat(random.pick([0, 1, 60]));
    const call =
      !mayStream || random.chance(0.7)
        ? (tree) => tree.write(id, text)
        : (tree) => tree.writeStream(id, [Buffer.from(text)]).then(() => {});
    return plan('write', call, [[model.isFolder(path), 'NOT_A_FILE']], () => {
      model.items.set(path, { index: id.index, text });
    });
  }
  const name = random.pick([...FILE_NAMES, ...FOLDER_NAMES]);
  if (roll < 12) {
    const target = below(parentOf(path), name);
    return plan(
      'rename',
      (tree) => tree.rename(id, name),
      target === path ? [] : [needsRoom(target)],
      () => {
        model.move(path, target);
        return model.id(target);
      },
    );
  }
  if (roll < 16) {
    const [target, overwrite] = [below(folder, id.name), random.chance(0.6)];
    const refusals = [
      needsFolder,
      [isWithin(folder, path) || target === path, 'INVALID_ARGUMENT'],
      overwrite ? [isWithin(path, target), 'INVALID_ARGUMENT'] : needsRoom(target),
    ];
    return plan(
      'move',
      (tree) => tree.move(id, parent, { overwrite }),
      refusals,
      () => model.move(path, target),
    );
  }
  if (roll < 18) {
    const target = below(folder, name);
    const refusals = [needsFolder, [isWithin(folder, path), 'INVALID_ARGUMENT'], needsRoom(target)];
    return plan(
      'duplicate',
      (tree) => tree.duplicate(id, parent, name),
      refusals,
      () => {
        model.add(target, model.contents(path));
        return model.id(target);
      },
    );
  }
  const force = random.chance(0.6);
  const refusals = [[!force && model.contents(path).size > 1, 'NOT_EMPTY']];
  return plan(
    'delete',
    (tree) => tree.delete(id, { force }),
    refusals,
    () => model.remove(path),
  );
}

/** What a tree says that it holds, in the form of `TreeModel.items`. */
export async function readTree(tree) {
  const readItem = async (id) => {
    const isFile = (await tree.info(id)).kind === 'file';
    return [
      await tree.relativePath(id),
      { index: id.index, text: isFile ? String(await tree.read(id)) : null },
    ];
  };
  return byPath(await Promise.all((await tree.all()).map(readItem)));
}

/** ava compares the order of a Map too. */
export function byPath(entries) {
  return new Map([...entries].sort(([a], [b]) => (a < b ? -1 : 1)));
}

export function textsOf(items) {
  return byPath([...items].map(([path, { text }]) => [path, text]));
}
