import type { Expiry } from '../records/expiry.js';
import type { NamedLink } from './handles.js';
import type { RecordReads } from './record-reads.js';
import type { RecordWrites } from './record-writes.js';

export type Duplicates = 'allow' | 'ignore' | 'reject';

export interface IndexSpec {
  fields: string[];
  /** `undefined` leaves an existing index as it is. */
  unique: boolean | undefined;
}

/** What the opener of a collection asks for. */
export interface CollectionWishes {
  duplicates: Duplicates | undefined;
  indexes: readonly IndexSpec[];
  /** `null` takes it away, and `undefined` leaves it as it is. */
  expiry?: Expiry | null | undefined;
}

export interface CollectionLink extends NamedLink {
  readonly reads: RecordReads;
  readonly writes: RecordWrites;
  indexes(): Promise<{ fields: string[]; unique: boolean }[]>;
  dropIndex(fields: readonly string[]): Promise<void>;
}
