import type { ByteSize } from '../blocks/block-api.js';
import type { RawKey, RawRange } from './keys.js';

export interface TableSpace {
  /** The keys and small values. */
  entries: ByteSize;
  largeValues: ByteSize;
  /** The ids of those that are open. */
  snapshots: number[];
  /** What only snapshots keep from being given back. */
  heldBytes: number;
}

export interface TableApi {
  /** The start of the highest key that a table has had here since it was last cleared whole. */
  highestKey(table: number): RawKey;
  tableSpace(): TableSpace;
  /** About how many bytes a range takes, with the dead entries in it. */
  approximateSize(table: number, range: RawRange): Promise<number>;
  /** Drops the dead entries of a range. */
  compactRange(table: number, range: RawRange): Promise<void>;
  /** Deletes the keys that have expired, and gives their number. */
  removeExpired(table: number): Promise<number>;
  /** The store is closing. */
  abandonCompactions(): void;
}
