import type { LoadNotice, ReadOptions, WriteOptions } from '../dump-formats.js';
import type { DumpOrigin } from '../jobs.js';
import type { RecordBatch } from '../records/batch.js';
import type { Stop } from '../stop.js';
import type { CollectionLink } from './collections.js';
import type { Oversight, PartSource } from './handles.js';
import type { Soon } from './record-writes.js';

export interface Save {
  /** An absolute path, or a function that takes the dump. */
  target: string | ((parts: AsyncIterable<Uint8Array>, stop: Stop) => Promise<void>);
  options: WriteOptions;
  hasSchema: boolean;
}

export interface LoadedBatch {
  batch: RecordBatch;
  origin: DumpOrigin;
  /** What to call the dump in a message, and the line of each record if it is text. */
  name: string;
  lines: number[];
}

export interface Load {
  /** An absolute path, or the dump itself. */
  source: string | PartSource;
  options: ReadOptions;
  /** Runs the caller's schema. Without one, no record comes to the facade. */
  admit: ((loaded: LoadedBatch) => Soon<RecordBatch[]>) | undefined;
  /** The load waits for it, and fails if it does. */
  onNotice: ((notice: LoadNotice) => void | Promise<void>) | undefined;
}

export interface DumpsLink {
  save(collection: CollectionLink, request: Save, signal: Stop | undefined): Promise<void>;
  /** Returns how many items were added. */
  load(collection: CollectionLink, request: Load, oversight: Oversight): Promise<number>;
}
