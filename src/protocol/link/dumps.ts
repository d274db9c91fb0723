import type { DumpFormat, DumpOrigin } from '../jobs.js';
import type { RecordBatch } from '../records/batch.js';
import type { Stop } from '../stop.js';
import type { CollectionLink } from './collections.js';
import type { Oversight, PartSource } from './handles.js';

export interface Save {
  /** An absolute path, or a function that takes the dump. */
  target: string | ((parts: AsyncIterable<Uint8Array>, stop: Stop) => Promise<void>);
  format: DumpFormat | undefined;
  hasSchema: boolean;
}

export interface Load {
  /** An absolute path, or the dump itself. */
  source: string | PartSource;
  format: DumpFormat | undefined;
  /** Runs the caller's schema. Without one, no record comes to the facade. */
  admit: ((batch: RecordBatch, origin: DumpOrigin) => Promise<RecordBatch[]>) | undefined;
}

export interface DumpsLink {
  save(collection: CollectionLink, request: Save, signal: Stop | undefined): Promise<void>;
  /** Returns how many items were added. */
  load(collection: CollectionLink, request: Load, oversight: Oversight): Promise<number>;
}
