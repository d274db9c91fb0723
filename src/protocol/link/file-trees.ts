import type { Span } from '../blocks/queries.js';
import type { ItemId } from '../file-trees/ids.js';
import type { Status, StepOutput } from '../file-trees/steps.js';
import type { Stop } from '../stop.js';
import type { NamedLink, Oversight, PartSource } from './handles.js';

/** Something that another program did. `path` is relative to the tree's directory. */
export interface ExternalChange {
  /** Of a removed item, the id that it had. */
  id: ItemId;
  /** With the system's own separator. */
  path: string;
}

/** What a scan found below `scannedFrom`. */
export interface ScanReport {
  /** The `from` option, as an id. */
  scannedFrom: ItemId;
  /** If false, only the items directly in that folder were compared. */
  recursive: boolean;
  /** Under `removeNew`, what was deleted. Unless the policy is `addNew`, the ids are those that they would have had. */
  added: ExternalChange[];
  /** Gone from the disk, and now from the index, under every policy. */
  removed: ExternalChange[];
  /** Files whose size or modification time differs from the index. */
  modified: ExternalChange[];
  /** The indexed items that were found as they were. */
  unchangedCount: number;
}

export interface ScanRequest {
  from: ItemId;
  policy: 'detectOnly' | 'addNew' | 'removeNew';
  recursive: boolean;
}

export interface NewItem {
  name: string;
  kind: 'file' | 'directory';
  /** Default: the lowest that is free. */
  index: number | undefined;
}

/** Where an item or a whole tree goes. */
export interface Destination {
  into: string;
  overwrite: boolean;
}

/** Reads one version of a file, wherever the tree moves it. It holds nothing open. */
export interface FileReader {
  /** `null` at the end. */
  nextPart(): Promise<Buffer | null>;
}

/** The calls of `FileTree`, with their arguments checked. Each refuses a closed store or a dropped tree itself. */
export interface TreeLink extends NamedLink {
  readonly directory: string;
  create(item: NewItem, folder: ItemId): Promise<ItemId>;
  write(id: ItemId, bytes: Uint8Array): Promise<void>;
  writeStream(id: ItemId, source: PartSource, signal: Stop | undefined): Promise<number>;
  read(id: ItemId): Promise<{ path: string; bytes: Buffer }>;
  readJson(id: ItemId): Promise<{ path: string } & StepOutput<'readJson'>>;
  reader(id: ItemId, span: Span): FileReader;
  list(
    which: { in: ItemId } | { name: string } | { index: number } | 'all',
    sorted: boolean,
  ): Promise<ItemId[]>;
  parent(id: ItemId): Promise<ItemId>;
  pathsByName(name: string): Promise<string[]>;
  idAt(path: string): Promise<ItemId | undefined>;
  pathOf(id: ItemId, form: 'absolute' | 'relative'): Promise<string>;
  look(id: ItemId): Promise<{ path: string; status: Status }>;
  rename(id: ItemId, name: string): Promise<ItemId>;
  move(id: ItemId, folder: ItemId, overwrite: boolean): Promise<void>;
  duplicate(id: ItemId, folder: ItemId, name: string): Promise<ItemId>;
  delete(id: ItemId, force: boolean): Promise<void>;
  import(path: string, folder: ItemId, oversight: Oversight): Promise<ItemId>;
  export(
    id: ItemId,
    destination: Destination & { mode: 'copy' | 'move' },
    oversight: Oversight,
  ): Promise<void>;
  migrate(destination: Destination, oversight: Oversight): Promise<void>;
  scan(request: ScanRequest, signal: Stop | undefined): Promise<ScanReport>;
}
