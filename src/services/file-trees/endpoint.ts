import { basename } from 'node:path';
import type { Span } from '../../protocol/blocks/queries.js';
import { ignore } from '../../protocol/errors.js';
import { idOf, type ItemId } from '../../protocol/file-trees/ids.js';
import { fullPath } from '../../protocol/file-trees/places.js';
import { missing } from '../../protocol/file-trees/refusals.js';
import type { Status, StepOutput } from '../../protocol/file-trees/steps.js';
import type {
  Destination,
  FileReader,
  NewItem,
  ScanReport,
  ScanRequest,
  TreeLink,
} from '../../protocol/link/file-trees.js';
import type { Oversight, PartSource } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { create, duplicate, importFrom } from './additions.js';
import { deleteItem, drop } from './deletions.js';
import { descendantsOf } from './item.js';
import { idsWithIndex, listIds, sortItems } from './listings.js';
import { exportTo, migrate, move, rename } from './moves.js';
import { openReader, read } from './reads.js';
import { nativePath, scan } from './scan.js';
import { mapInSlices } from './slices.js';
import type { Territory } from './territory.js';
import type { TreeDescription } from './tree-state.js';
import type { Tree } from './tree.js';
import type { Turns } from './turns.js';
import { write, writeStream } from './writes.js';

/** Gives each call on a tree its turn, by what it touches. */
export class TreeEndpoint implements TreeLink {
  readonly name: string;
  readonly #turns: Turns;
  readonly #tree: Tree;
  readonly #territory: Territory;

  constructor(turns: Turns, territory: Territory) {
    this.name = turns.tree.name;
    this.#turns = turns;
    this.#tree = turns.tree;
    this.#territory = territory;
  }

  get directory(): string {
    return this.#tree.directory;
  }

  get description(): TreeDescription {
    return this.#tree.description;
  }

  checkUsable(): void {
    this.#tree.checkUsable();
  }

  checkWritable(): void {
    this.#tree.checkWritable();
  }

  create(item: NewItem, folder: ItemId): Promise<ItemId> {
    return this.#turns.change({ name: item.name, folders: [folder] }, () => create(this.#tree, item, folder));
  }

  write(id: ItemId, bytes: Uint8Array): Promise<void> {
    return write(this.#turns, id, bytes);
  }

  writeStream(id: ItemId, source: PartSource, signal: Stop | undefined): Promise<number> {
    return writeStream(this.#turns, id, source, signal);
  }

  read(id: ItemId): Promise<{ path: string; bytes: Buffer }> {
    const tree = this.#tree;
    return this.#turns.read(async () => ({
      path: fullPath(tree.placeOf(tree.index.get(id, 'file'))),
      bytes: await read(tree, id),
    }));
  }

  readJson(id: ItemId): Promise<{ path: string } & StepOutput<'readJson'>> {
    return this.#turns.read(async () => {
      const item = this.#tree.index.get(id, 'file');
      const place = this.#tree.placeOf(item);
      return { path: fullPath(place), ...(await this.#tree.steps.run('readJson', { place }, item.size)) };
    });
  }

  reader(id: ItemId, span: Span): FileReader {
    return openReader(this.#turns, id, span);
  }

  list(which: Parameters<TreeLink['list']>[0], sorted: boolean): Promise<ItemId[]> {
    return this.#turns.read(() => {
      const { index } = this.#tree;
      if (which === 'all') return listIds(descendantsOf(index.root), sorted);
      if ('in' in which) return listIds(index.get(which.in, 'directory').children?.values() ?? [], sorted);
      return 'name' in which
        ? listIds(index.ids.named(which.name), sorted)
        : idsWithIndex(index, which.index);
    });
  }

  parent(id: ItemId): Promise<ItemId> {
    return this.#turns.read(() => idOf(this.#tree.index.get(id).parent ?? this.#tree.index.root));
  }

  pathsByName(name: string): Promise<string[]> {
    return this.#turns.read(async () =>
      mapInSlices(await sortItems(this.#tree.index.ids.named(name)), nativePath),
    );
  }

  idAt(path: string): Promise<ItemId | undefined> {
    return this.#turns.read(() => {
      const item = this.#tree.index.at(path);
      return item && idOf(item);
    });
  }

  pathOf(id: ItemId, form: 'absolute' | 'relative'): Promise<string> {
    return this.#turns.read(() => {
      const item = this.#tree.index.get(id);
      return form === 'absolute' ? fullPath(this.#tree.placeOf(item)) : nativePath(item);
    });
  }

  look(id: ItemId): Promise<{ path: string; status: Status }> {
    return this.#turns.read(async () => {
      const place = this.#tree.placeOf(this.#tree.index.get(id));
      const status = await this.#tree.steps.run('look', { place });
      if (status === undefined) throw missing(fullPath(place));
      return { path: fullPath(place), status };
    });
  }

  rename(id: ItemId, name: string): Promise<ItemId> {
    return this.#turns.change({ items: [id], name, reach: 'paths' }, () => rename(this.#tree, id, name));
  }

  move(id: ItemId, folder: ItemId, overwrite: boolean): Promise<void> {
    const scope = { items: [id], folders: [folder], reach: 'paths' } as const;
    return this.#turns.change(scope, () => move(this.#tree, id, folder, overwrite));
  }

  duplicate(id: ItemId, folder: ItemId, name: string): Promise<ItemId> {
    return this.#turns.change(
      { items: [id], folders: [folder], name, reach: 'paths' },
      (stop) => duplicate(this.#tree, id, folder, name, { stop }),
      { isLong: true },
    );
  }

  delete(id: ItemId, force: boolean): Promise<void> {
    const scope = { items: [id], reach: id.name === '' ? 'directory' : 'paths' } as const;
    return this.#turns.change(scope, () => deleteItem(this.#tree, id, force));
  }

  import(path: string, folder: ItemId, { signal, onProgress }: Oversight): Promise<ItemId> {
    return this.#turns.change(
      { name: basename(path), folders: [folder], imports: true },
      (stop) => importFrom(this.#tree, this.#territory, path, folder, { stop, onProgress }),
      { signal, isLong: true },
    );
  }

  export(
    id: ItemId,
    destination: Destination & { mode: 'copy' | 'move' },
    { signal, onProgress }: Oversight,
  ): Promise<void> {
    return this.#turns.change(
      { items: [id], reach: 'paths' },
      (stop) => exportTo(this.#tree, this.#territory, id, { ...destination, stop, onProgress }),
      { signal, isLong: true },
    );
  }

  migrate(destination: Destination, { signal, onProgress }: Oversight): Promise<void> {
    return this.#turns.change(
      { reach: 'directory' },
      (stop) => migrate(this.#tree, this.#territory, { ...destination, stop, onProgress }),
      { signal, isLong: true },
    );
  }

  scan(request: ScanRequest, signal: Stop | undefined): Promise<ScanReport> {
    return this.#turns.change(
      { folders: [request.from], reach: 'paths' },
      (stop) => scan(this.#tree, request, stop),
      { signal, isLong: true },
    );
  }

  drop(): Promise<void> {
    const dropping = this.#turns.alone({ reach: 'directory' }, () => drop(this.#tree));
    this.#turns.dropping = dropping.catch(ignore);
    return dropping;
  }
}
