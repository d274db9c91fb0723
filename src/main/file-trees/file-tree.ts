import { checkNewName, checkSegment, type ItemId } from '../../protocol/file-trees/ids.js';
import type { ScanReport, TreeLink } from '../../protocol/link/file-trees.js';
import { toSpan, type ByteRange } from '../blocks/byte-range.js';
import {
  checkChoice,
  checkConfirmation,
  checkFields,
  checkLongRunning,
  checkSignal,
  checkWholeNumber,
  toContents,
  type Abortable,
  type Bytes,
  type ByteSource,
  type Confirmation,
  type LongRunning,
} from '../input.js';
import { inParts, withSource } from '../source.js';
import { checkPath } from '../user-paths.js';
import { decodeJson, decodeMessagePack, jsonBytes, messagePackBytes } from './encodings.js';
import { checkItem, checkRef, checkRelativePath, extensionOf, ROOT, type ItemRef } from './ids.js';
import { toInformation, type FileInformation } from './information.js';
import { FileReadStream } from './read-stream.js';
import { basename } from 'node:path';
import type { Readable } from 'node:stream';

/** Options of `store.fileTree`. */
export interface FileTreeOptions {
  /** Where the real files live; what is there already is indexed. Remembered. Default: inside the store. */
  directory?: string | URL;
}

/** Options of `migrate`. */
export interface MigrateOptions extends LongRunning {
  /** Replaces whatever has the name there. Default false. */
  overwrite?: boolean;
}

/** Options of `export`. */
export interface ExportOptions extends MigrateOptions {
  /** Default `copy`. */
  mode?: 'copy' | 'move';
}

/** What to scan, and what to do about it. Missing items always leave the index. */
export interface ScanOptions {
  /** Default ROOT. */
  from?: ItemRef;
  /** What becomes of new items: nothing, they are indexed, or they are deleted. Default `addNew`. */
  policy?: 'detectOnly' | 'addNew' | 'removeNew';
  /** Default true. */
  recursive?: boolean;
  /** Stops the scan. What it has indexed or deleted by then stays so. */
  signal?: AbortSignal;
}

function checkFlag(name: string, value: boolean): boolean {
  return checkChoice(name, value, [true, false]) as boolean;
}

/** For options that are one flag, false by default. */
function onlyFlag<Name extends string>(options: Partial<Record<Name, boolean>>, name: Name): boolean {
  return checkFlag(name, checkFields('options', options, [name])[name] ?? false);
}

/**
 * Ordinary files and folders under one directory. Every change is durable when it resolves, and none is part of a
 * transaction. An existing target is ALREADY_EXISTS unless `overwrite` is set.
 */
export class FileTree {
  /** Its name in the store. */
  readonly name: string;
  readonly #tree: TreeLink;

  /** @internal */
  constructor(tree: TreeLink) {
    this.name = tree.name;
    this.#tree = tree;
  }

  /** Where the files are, as an absolute path. `migrate` changes it. */
  get directory(): string {
    return this.#tree.directory;
  }

  /** A name with an extension makes a file, any other a directory, unless `kind` says. A bare name takes the lowest free index. */
  async create(
    item: ItemRef,
    parent: ItemRef = ROOT,
    options: {
      /** Default: a file if the name has an extension. */
      kind?: 'file' | 'directory';
    } = {},
  ): Promise<ItemId> {
    const [id, folder] = [checkItem(item), checkRef('parent', parent)];
    const name = checkNewName('The name of item', id.name);
    const { kind = extensionOf(name) === undefined ? 'directory' : 'file' } = checkFields(
      'options',
      options,
      ['kind'],
    );
    checkChoice('kind', kind, ['file', 'directory']);
    const wanted = { name, kind, index: typeof item === 'string' ? undefined : id.index };
    return this.#tree.create(wanted, folder);
  }

  /** Replaces the contents of an existing file, atomically and durably. Up to 1 GiB. */
  async write(item: ItemRef, data: Bytes): Promise<void> {
    return this.#tree.write(checkItem(item), toContents(data));
  }

  /** Like `write`. A value that would not come back exactly is refused. `pretty` indents by two spaces. */
  async writeJson(
    item: ItemRef,
    value: unknown,
    options: {
      /** Indents by two spaces. Default false. */
      pretty?: boolean;
    } = {},
  ): Promise<void> {
    return this.#tree.write(checkItem(item), jsonBytes(value, onlyFlag(options, 'pretty')));
  }

  /** Like `write`, as MessagePack. */
  async writeBinary(item: ItemRef, value: unknown): Promise<void> {
    return this.#tree.write(checkItem(item), messagePackBytes(value));
  }

  /** Like `write`, for any size in bounded memory. The file changes once the source has ended. Returns the bytes written. */
  async writeStream(item: ItemRef, source: ByteSource, options: Abortable = {}): Promise<number> {
    const signal = checkSignal(checkFields('options', options, ['signal']).signal);
    const id = checkItem(item);
    return withSource(source, (fixed) => this.#tree.writeStream(id, inParts(fixed), signal));
  }

  /** The contents of a file of up to 1 GiB. */
  async read(item: ItemRef): Promise<Buffer> {
    return (await this.#tree.read(checkItem(item))).bytes;
  }

  /** Takes UTF-8 and UTF-16, with or without a byte-order mark. BAD_FORMAT names the line and the column. */
  async readJson<Value = unknown>(item: ItemRef): Promise<Value> {
    const { path, ...found } = await this.#tree.readJson(checkItem(item));
    return decodeJson(path, found) as Value;
  }

  /** The MessagePack value in a file. */
  async readBinary<Value = unknown>(item: ItemRef): Promise<Value> {
    const { path, bytes } = await this.#tree.read(checkItem(item));
    return decodeMessagePack(path, bytes) as Value;
  }

  /** Never mixes two versions: if the file changes before the stream has fetched all of it, it fails as CONFLICT. */
  readStream(item: ItemRef, options: ByteRange & Abortable = {}): Readable {
    const { signal, ...range } = checkFields('options', options, ['start', 'end', 'signal']);
    this.#tree.checkUsable();
    return new FileReadStream(this.#tree.reader(checkItem(item), toSpan(range)), checkSignal(signal));
  }

  /** Every item but ROOT. `sorted` orders them by name, then by index. */
  async all(
    options: {
      /** By name, then by index. Default false. */
      sorted?: boolean;
    } = {},
  ): Promise<ItemId[]> {
    return this.#tree.list('all', onlyFlag(options, 'sorted'));
  }

  /** The items directly in a folder. */
  async children(
    parent: ItemRef = ROOT,
    options: {
      /** By name, then by index. Default false. */
      sorted?: boolean;
    } = {},
  ): Promise<ItemId[]> {
    return this.#tree.list({ in: checkRef('parent', parent) }, onlyFlag(options, 'sorted'));
  }

  /** The folder that holds an item, which may be ROOT. */
  async parent(item: ItemRef): Promise<ItemId> {
    return this.#tree.parent(checkItem(item));
  }

  /** The items so named, by index. */
  async idsByName(name: string): Promise<ItemId[]> {
    return this.#tree.list({ name: checkSegment('name', name) }, true);
  }

  /** The items with this index, by name. */
  async idsByIndex(index: number): Promise<ItemId[]> {
    return this.#tree.list({ index: checkWholeNumber('index', index, 0, Number.MAX_SAFE_INTEGER) }, true);
  }

  /** The relative paths of the items so named, by index. */
  async pathsByName(name: string): Promise<string[]> {
    return this.#tree.pathsByName(checkSegment('name', name));
  }

  /** The item at a path from the tree's directory. The empty path is ROOT. */
  async idAt(relativePath: string): Promise<ItemId | undefined> {
    return this.#tree.idAt(checkRelativePath(relativePath));
  }

  /** Where other programs find the item. */
  async absolutePath(item: ItemRef): Promise<string> {
    return this.#tree.pathOf(checkRef('item', item), 'absolute');
  }

  /** Its path from the tree's directory. That of ROOT is empty. */
  async relativePath(item: ItemRef): Promise<string> {
    return this.#tree.pathOf(checkRef('item', item), 'relative');
  }

  /** What the file system now says of an item. */
  async info(item: ItemRef): Promise<FileInformation> {
    const { path, status } = await this.#tree.look(checkRef('item', item));
    return toInformation(basename(path), status);
  }

  /** Returns the new id, which keeps the index if that is free under the new name. */
  async rename(item: ItemRef, name: string): Promise<ItemId> {
    return this.#tree.rename(checkItem(item), checkNewName('name', name));
  }

  /** Moves an item into another folder. It keeps its id. */
  async move(
    item: ItemRef,
    parent: ItemRef,
    options: {
      /** Replaces whatever has the name there, whole. Default false. */
      overwrite?: boolean;
    } = {},
  ): Promise<void> {
    return this.#tree.move(checkItem(item), checkRef('parent', parent), onlyFlag(options, 'overwrite'));
  }

  /** Copies an item, with all that it holds, into a folder under a name. Returns the copy's id. */
  async duplicate(item: ItemRef, parent: ItemRef, name: string): Promise<ItemId> {
    return this.#tree.duplicate(checkItem(item), checkRef('parent', parent), checkNewName('name', name));
  }

  /** A directory with contents, ROOT included, needs `force`. Deleting ROOT empties the tree. */
  async delete(
    item: ItemRef,
    options: {
      /** Also deletes what a folder holds, indexed or not. Default false. */
      force?: boolean;
    } = {},
  ): Promise<void> {
    return this.#tree.delete(checkRef('item', item), onlyFlag(options, 'force'));
  }

  /** Copies a file or a folder from outside the tree, all of it or none. */
  async import(source: string | URL, parent: ItemRef = ROOT, options: LongRunning = {}): Promise<ItemId> {
    const [path, folder] = [checkPath('source', source), checkRef('parent', parent)];
    checkNewName('The name of source', basename(path));
    return this.#tree.import(path, folder, checkLongRunning(options));
  }

  /** Copies or moves an item into a directory outside the tree, which is created if need be. */
  async export(item: ItemRef, directory: string | URL, options: ExportOptions = {}): Promise<void> {
    const [id, into] = [checkItem(item), checkPath('directory', directory)];
    const {
      mode = 'copy',
      overwrite = false,
      ...rest
    } = checkFields('options', options, ['mode', 'overwrite', 'signal', 'onProgress']);
    const oversight = checkLongRunning(rest);
    checkChoice('mode', mode, ['copy', 'move']);
    return this.#tree.export(id, { into, mode, overwrite: checkFlag('overwrite', overwrite) }, oversight);
  }

  /** Moves the whole tree under another parent directory, on any file system. */
  async migrate(parentDirectory: string | URL, options: MigrateOptions = {}): Promise<void> {
    const into = checkPath('parentDirectory', parentDirectory);
    const { overwrite = false, ...rest } = checkFields('options', options, [
      'overwrite',
      'signal',
      'onProgress',
    ]);
    return this.#tree.migrate({ into, overwrite: checkFlag('overwrite', overwrite) }, checkLongRunning(rest));
  }

  /** Finds what other programs added, removed or modified. Missing items always leave the index. */
  async scan(options: ScanOptions = {}): Promise<ScanReport> {
    checkFields('options', options, ['from', 'policy', 'recursive', 'signal']);
    const { from = ROOT, policy = 'addNew', recursive = true, signal } = options;
    checkChoice('policy', policy, ['detectOnly', 'addNew', 'removeNew']);
    const request = { from: checkRef('from', from), policy, recursive: checkFlag('recursive', recursive) };
    return this.#tree.scan(request, checkSignal(signal));
  }

  /** Removes the index and frees the name. The files go too only if the store chose their directory. */
  async drop(confirm: Confirmation): Promise<void> {
    checkConfirmation('drop', confirm);
    return this.#tree.drop();
  }
}
