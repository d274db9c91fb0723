import type { NamedLink } from '../../protocol/link/handles.js';
import type { SnapshotLink } from '../../protocol/link/link.js';
import type { Stop } from '../../protocol/stop.js';

/** Where reads take place: in the present, in a snapshot or in a transaction. */
export interface Vantage {
  /** Comes before each step of a read, and ends it by throwing. */
  readonly check: () => void;
  /** Takes its place in a read that the snapshot is kept for. */
  readonly checkKept?: () => void;
  /** Ends a step that may take any time. */
  readonly signal?: Stop;
  /** A snapshot stays open on the shards until this read has ended. */
  readonly keepFor: <Value>(read: Promise<Value>) => Promise<Value>;
}

export function presentOf(named: NamedLink): Vantage {
  return { check: () => named.checkUsable(), keepFor: (read) => read };
}

export const READ_IN = Symbol('read in');

/** A handle that a snapshot can read. */
export interface Readable {
  [READ_IN](snapshot: SnapshotLink, vantage: Vantage): unknown;
}
