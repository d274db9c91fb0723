import { ignore } from '../../protocol/errors.js';
import type { Calls } from '../../protocol/link/calls.js';
import type { OwnersOptions } from '../wire/apis.js';
import type { BufferedWrites } from './buffered-writes.js';
import type { Line } from './line.js';
import { stubsOf, type Guard, type Stubs } from './stubs.js';

const collected = new FinalizationRegistry<() => void>((release) => release());

/** What all the handles of one opener work with. */
export class Context implements Guard {
  readonly line: Line;
  readonly calls: Calls;
  readonly buffered: BufferedWrites;
  /** These go on while the store closes. */
  readonly store: Stubs<'store'>;
  readonly close: () => Promise<void>;
  #lastHandle = 0;

  constructor(line: Line, calls: Calls, buffered: BufferedWrites, close: () => Promise<void>) {
    this.close = close;
    this.line = line;
    this.calls = calls;
    this.buffered = buffered;
    this.store = stubsOf(line, 'store');
  }

  get shards(): number {
    return (this.line.ownersOptions as OwnersOptions).shards;
  }

  checkUsable(): void {
    this.calls.checkOpen();
  }

  checkWritable(): void {
    this.calls.checkWritable();
  }

  newHandle(): number {
    return ++this.#lastHandle;
  }

  /** Makes a handle without waiting. If that fails, so do the calls on it. */
  create(create: (handle: number) => Promise<void>): number {
    const handle = this.newHandle();
    create(handle).catch(ignore);
    return handle;
  }

  release(handle: number): void {
    this.store.release(handle).catch(ignore);
  }

  /** The function releases the handle, unless its holder has been collected first. */
  releaseWith(holder: object, handle: number): () => void {
    const release = this.release.bind(this, handle);
    collected.register(holder, release, release);
    return () => collected.unregister(release) && release();
  }
}
