import type { KeyReads, KeyspaceLink, KeyspaceOptions, Reading } from '../../protocol/link/keyspaces.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { Ttl } from '../../protocol/tables/ttl.js';
import type { Binding, Bound } from '../wire/apis.js';
import type { Context } from './context.js';
import { RemoteNamed } from './named.js';
import { GetRun, PutRun, RecentValues } from './runs.js';
import { stubsOf, type Sender } from './stubs.js';

export class RemoteKeyspace extends RemoteNamed implements KeyspaceLink {
  readonly kind = 'keyspace';
  readonly encodings: Required<KeyspaceOptions>;
  readonly home: number | undefined;
  readonly #reads = stubsOf(this.context.line, 'keyReads', this);
  readonly #calls = stubsOf(this.context.line, 'keyspace', this);
  readonly reads: KeyReads = { ...this.#reads, get: (key, wanted) => this.#get(key, wanted) };
  readonly batch = this.#calls.batch;
  readonly clear = this.#calls.clear;
  readonly approximateSize = this.#calls.approximateSize;
  readonly compact = this.#calls.compact;
  readonly removeExpired = this.#calls.removeExpired;
  readonly #recent = new RecentValues();
  readonly #getAlone = (key: RawKey): Promise<Reading> =>
    this.#reads.get(key, 'values').then((reading) => (this.#recent.note(reading.value.length, 1), reading));
  readonly #puts = (): PutRun => new PutRun(this.#calls, this.context.shards, this.home);
  readonly #gets = (): GetRun =>
    new GetRun(this.#calls, this.#getAlone, this.#recent, this.context.shards, this.home);

  constructor(context: Context, name: string, opened: Bound & Pick<KeyspaceLink, 'encodings' | 'home'>) {
    super(context, name, opened);
    this.encodings = opened.encodings;
    this.home = opened.home;
  }

  write(key: RawKey, value: Uint8Array | undefined, ttlMs: Ttl): Promise<number> {
    if (value === undefined) return this.#calls.write(key, value, ttlMs);
    const { streaks } = this.context.line;
    const run = streaks.join(this.#puts, key.length + value.length);
    return run?.add(key, value, ttlMs) ?? streaks.begin(this.#puts, this.#calls.write(key, value, ttlMs));
  }

  drop(): Promise<void> {
    return this.dropWith(this.#calls.drop);
  }

  reopen(sender: Sender, binding: Binding): Promise<unknown> {
    return stubsOf(sender, 'store').keyspace(binding, this.encodings);
  }

  #get(key: RawKey, wanted: 'presence' | 'values'): Promise<Reading> {
    if (wanted === 'presence') return this.#reads.get(key, wanted);
    const { streaks } = this.context.line;
    const run = streaks.join(this.#gets, key.length + this.#recent.weight);
    return run?.add(key) ?? streaks.begin(this.#gets, this.#getAlone(key));
  }
}
