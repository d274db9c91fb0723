import { ShardkeepError } from '../protocol/errors.js';
import { invalid } from '../protocol/invalid.js';
import type { Calls } from '../protocol/link/calls.js';
import type { Link, SnapshotLink } from '../protocol/link/link.js';
import type { CollectionReads } from './collections/collection-reads.js';
import type { Collection } from './collections/collection.js';
import type { StrictCollection, StrictCollectionReads } from './collections/strict-collection.js';
import type { KeyspaceReads } from './keyspaces/keyspace-reads.js';
import type { Keyspace } from './keyspaces/keyspace.js';
import { READ_IN, type Readable, type Vantage } from './tables/vantage.js';

/** One moment of every keyspace and collection. It holds up no writer, and keeps disk space until it is closed. */
export class Snapshot implements AsyncDisposable {
  readonly #calls: Calls;
  readonly #snapshot: SnapshotLink;
  readonly #vantage: Vantage;
  readonly #reads = new Set<Promise<unknown>>();
  #views: Map<object, unknown> | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(link: Link) {
    link.calls.checkOpen();
    this.#calls = link.calls;
    this.#snapshot = link.snapshot();
    this.#vantage = {
      check: () => this.#check(),
      checkKept: () => link.calls.checkOpen(),
      keepFor: (read) => {
        const forget = (): void => void this.#reads.delete(read);
        this.#reads.add(read);
        read.then(forget, forget);
        return read;
      },
    };
  }

  /** The reads of a keyspace, as it was at the snapshot's moment. One that was created later is empty. */
  use<Value, Key>(keyspace: Keyspace<Value, Key>): KeyspaceReads<Value, Key>;
  /** The reads of a collection, as it was at the snapshot's moment. */
  use<Item>(collection: Collection<Item>): CollectionReads<Item>;
  /** The same, with strict types. */
  use<Item>(collection: StrictCollection<Item>): StrictCollectionReads<Item>;
  use(handle: unknown): unknown {
    const readable = handle as Partial<Readable> | null | undefined;
    if (readable?.[READ_IN] === undefined)
      throw invalid('The argument of use', 'a keyspace or a collection', handle);
    const views = (this.#views ??= new Map<object, unknown>());
    if (!views.has(readable)) views.set(readable, readable[READ_IN](this.#snapshot, this.#vantage));
    return views.get(readable);
  }

  /** Reads then fail as CLOSED, and so do unfinished iterations. Safe to repeat. */
  close(): Promise<void> {
    return (this.#closing ??= this.#letGo());
  }

  /** Closes the snapshot at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #letGo(): Promise<void> {
    if (this.#reads.size > 0) await Promise.allSettled(this.#reads);
    this.#snapshot.close();
  }

  #check(): void {
    this.#calls.checkOpen();
    if (this.#closing !== undefined) throw new ShardkeepError('CLOSED', 'The snapshot is closed.');
  }
}
