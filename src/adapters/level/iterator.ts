import { AbstractIterator } from 'abstract-level';
import type { KeyRange, Keyspace } from '../../index.js';
import { levelError } from './level-error.js';
import { rangeFrom, toKeyRange, type LevelRange } from './range.js';

export interface IteratorOptions extends LevelRange {
  values: boolean;
  signal?: AbortSignal;
}

type Entry = [key: Buffer, value: Buffer | undefined];

/** An iterator over a keyspace. A scan holds nothing on the shards, so seeking and closing just drop it. */
export class LevelIterator<Database> extends AbstractIterator<Database, Buffer, Buffer> {
  readonly #keyspace: Keyspace<Buffer, Buffer>;
  readonly #range: KeyRange<Buffer>;
  readonly #options: IteratorOptions;
  #scan: AsyncIterator<Entry>;

  constructor(database: Database, keyspace: Keyspace<Buffer, Buffer>, options: IteratorOptions) {
    super(database, options);
    this.#keyspace = keyspace;
    this.#range = toKeyRange(options);
    this.#options = options;
    this.#scan = this.#start(this.#range);
  }

  /** abstract-level builds `nextv` and `all` on this, and the keyspace fetches a page at a time. */
  async _next(): Promise<Entry | undefined> {
    const step = await this.#scan.next();
    const { signal } = this.#options;
    if (signal?.aborted === true) {
      throw Object.assign(levelError('LEVEL_ABORTED', 'The iteration was aborted.', signal.reason), {
        name: 'AbortError',
      });
    }
    return step.done === true ? undefined : step.value;
  }

  _seek(target: Buffer): void {
    this.#scan = this.#start(rangeFrom(this.#range, target));
  }

  #start(range: KeyRange<Buffer>): AsyncIterator<Entry> {
    if (this.#options.values) return this.#keyspace.entries(range)[Symbol.asyncIterator]();
    return withoutValues(this.#keyspace.keys(range));
  }
}

async function* withoutValues(keys: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  for await (const key of keys) yield [key, undefined];
}
