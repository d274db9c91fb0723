// How puts, gets and inserts are packed into runs.
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ignore } from '../../protocol/errors.js';
import { FrameReader } from '../../protocol/frame.js';
import type { Reading } from '../../protocol/link/keyspaces.js';
import type { Inserted } from '../../protocol/link/record-writes.js';
import { packBatch } from '../../protocol/records/batch.js';
import { KeyBatchPacker } from '../../protocol/tables/batch.js';
import { shardOfKey, type RawKey } from '../../protocol/tables/keys.js';
import { writeKey } from '../../protocol/tables/operations.js';
import { readReadings, type PackedKeys } from '../../protocol/tables/readings.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import type { Run } from './streaks.js';
import type { Stubs } from './stubs.js';

const packed = new ByteWriter();

class Deferred<Value> {
  resolve!: (value: Value | Promise<Value>) => void;
  readonly promise = new Promise<Value>((resolve) => (this.resolve = resolve));
}

/** The puts of one shard share a commit, as they do in a store that is not shared. */
export class PutRun implements Run {
  readonly #calls: Stubs<'keyspace'>;
  readonly #packer: KeyBatchPacker;
  /** By shard. */
  readonly #outcomes: Deferred<number>[] = [];

  constructor(calls: Stubs<'keyspace'>, shards: number, home: number | undefined) {
    this.#calls = calls;
    this.#packer = new KeyBatchPacker(shards, home);
  }

  add(key: RawKey, value: Uint8Array, ttlMs: Ttl): Promise<number> {
    return (this.#outcomes[this.#packer.add(key, value, ttlMs)] ??= new Deferred()).promise;
  }

  send(): Promise<unknown> {
    const batch = this.#packer.finish();
    const sending = this.#calls.putPacked(batch);
    for (const [place, { shard }] of batch.entries())
      this.#outcomes[shard].resolve(
        sending.then((errors) => (errors[place] ? Promise.reject(errors[place]) : 0)),
      );
    return sending.catch(ignore);
  }
}

/** A run's answer may be this many times as long as a run. */
const ANSWER_RATIO = 16;

/** The owner holds a run's answer whole, so the size of a keyspace's recent values decides how many gets share one. */
export class RecentValues {
  #bytes: number | undefined;

  /** What a get's value counts for in a run. Until one has been seen, that is too much for any. */
  get weight(): number {
    return (this.#bytes ?? Infinity) / ANSWER_RATIO;
  }

  note(bytes: number, values: number): void {
    this.#bytes = Math.max(bytes / values, 0.9 ** values * (this.#bytes ?? 0));
  }
}

type GetAlone = (key: RawKey) => Promise<Reading>;

interface Gets {
  shard: number;
  keys: RawKey[];
  resolvers: ((reading: Reading | Promise<Reading>) => void)[];
}

export class GetRun implements Run {
  readonly #calls: Stubs<'keyspace'>;
  readonly #getAlone: GetAlone;
  readonly #recent: RecentValues;
  readonly #byShard: Gets[];
  readonly #home: number | undefined;

  constructor(
    calls: Stubs<'keyspace'>,
    getAlone: GetAlone,
    recent: RecentValues,
    shards: number,
    home: number | undefined,
  ) {
    this.#home = home;
    this.#calls = calls;
    this.#getAlone = getAlone;
    this.#recent = recent;
    this.#byShard = Array.from({ length: shards }, (_, shard) => ({ shard, keys: [], resolvers: [] }));
  }

  add(key: RawKey): Promise<Reading> {
    const { keys, resolvers } = this.#byShard[shardOfKey(key, this.#byShard.length, this.#home)];
    keys.push(key);
    return new Promise((resolve) => resolvers.push(resolve));
  }

  /** One call for all shards, since each answer costs the owner a write to the socket. */
  async send(): Promise<void> {
    const stripes = this.#byShard.filter(({ keys }) => keys.length > 0);
    let answers: (Buffer | undefined)[];
    try {
      answers = await this.#calls.getPacked(stripes.map(packKeys));
    } catch {
      answers = [];
    }
    for (const [place, gets] of stripes.entries()) this.#settle(gets, answers[place]);
  }

  #settle({ keys, resolvers }: Gets, answer: Buffer | undefined): void {
    const readings = answer && tryReading(answer, keys.length);
    if (answer !== undefined) this.#recent.note(answer.length, keys.length);
    // No get fails for another's damaged or large value. Like any repeated read, it may see a later write.
    for (let index = 0; index < keys.length; index++)
      resolvers[index](readings?.[index] ?? this.#getAlone(keys[index]));
  }
}

function tryReading(answer: Buffer, count: number): Reading[] | undefined {
  try {
    return readReadings(new FrameReader(answer, [], ignore), count);
  } catch {
    return undefined;
  }
}

function packKeys({ shard, keys }: Gets): PackedKeys {
  for (const key of keys) writeKey(packed, key);
  return { shard, count: keys.length, keys: packed.take() };
}

export class InsertRun implements Run {
  readonly #calls: Stubs<'collection'>;
  readonly #shards: number;
  readonly #records: Buffer[] = [];
  readonly #outcomes = new Deferred<Inserted[]>();

  constructor(calls: Stubs<'collection'>, shards: number) {
    this.#calls = calls;
    this.#shards = shards;
  }

  add(record: Buffer): Promise<number[]> {
    const place = this.#records.push(record) - 1;
    return this.#outcomes.promise.then((outcomes) => {
      const outcome = outcomes[place];
      if (typeof outcome !== 'number') throw outcome;
      return [outcome];
    });
  }

  send(): Promise<unknown> {
    this.#outcomes.resolve(this.#calls.insertEach(packBatch(this.#records, this.#shards)));
    return this.#outcomes.promise.catch(ignore);
  }
}
