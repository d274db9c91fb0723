import { ShardkeepError } from '../errors.js';
import type { Stop } from '../stop.js';

/** What a name in a store can stand for. */
export type NameKind = 'keyspace' | 'collection' | 'log' | 'fileTree';

/** Something open that has a name. The checks throw the error that a call would, and send nothing. */
export interface NamedLink {
  readonly name: string;
  checkUsable(): void;
  checkWritable(): void;
  drop(): Promise<void>;
}

/** The caller's part in long work. `onProgress` ends the work by throwing. */
export interface Oversight {
  signal?: Stop | undefined;
  onProgress?: ((progress: { doneBytes: number; totalBytes: number }) => void) | undefined;
}

/** The caller's bytes, in parts of exactly `partBytes` and a shorter last one. A part is valid until the next is asked for. */
export type PartSource = (partBytes: number, stop: Stop) => AsyncIterable<Buffer>;

export function dropped(kind: NameKind, name: string): ShardkeepError {
  return new ShardkeepError('NOT_FOUND', `The ${kind} ${JSON.stringify(name)} has been dropped.`);
}
