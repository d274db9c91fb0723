// Release 0.1.0 kept an entry's deadline in its value, and listed the entry under a second key: its marker.
// The upgrade hands each deadline to the keyspace. It ends by itself, since nothing writes markers any more.
import { clearTimeout, setTimeout } from 'node:timers';
import type { Keyspace, Store } from '../../index.js';
import { codeOf, isOwnerChange } from '../location.js';
import { namespaceOf, prefixOf, VALUE, type Stored } from './layout.js';
import { withinLimit } from './options.js';

const MARKER = 'x';
const PAST_MARKERS = 'y';
const PAGE_KEYS = 256;
const MAX_TIMER_MS = 2 ** 31 - 1;

export class Upgrade {
  readonly #store: Store;
  readonly #keyspace: Keyspace<Stored>;
  /** No marker is left up to this key. `undefined` once there is none at all. */
  #cursor: string | undefined = '';
  #step: Promise<void> | undefined;
  #removed = 0;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(store: Store, keyspace: Keyspace<Stored>) {
    this.#store = store;
    this.#keyspace = keyspace;
  }

  /** Works in the background. A timer stands between any two steps, so the process can exit in the middle. */
  start(onError: (error: unknown) => void, retryMs: number, delayMs = 0): void {
    if (this.#isStopped || this.#cursor === undefined) return;
    const onFailure = (error: unknown): void => {
      if (this.#isStopped || codeOf(error) === 'CLOSED' || codeOf(error) === 'NOT_FOUND') return;
      onError(error);
      this.start(onError, retryMs, Math.min(retryMs, MAX_TIMER_MS));
    };
    const step = (): void => void this.#takeStep().then(() => this.start(onError, retryMs), onFailure);
    this.#timer = setTimeout(step, delayMs).unref();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** Does all the rest now. Gives the number of entries that it found expired, and removed. */
  async finish(): Promise<number> {
    const before = this.#removed;
    while (this.#cursor !== undefined) await this.#takeStep();
    return this.#removed - before;
  }

  /** A step that a change of owner cuts off leaves the cursor, and is safe to take again. */
  #takeStep(): Promise<void> {
    return (this.#step ??= this.#upgradePage()
      .catch((error: unknown) => {
        if (!isOwnerChange(this.#store, error)) throw error;
      })
      .finally(() => (this.#step = undefined)));
  }

  async #upgradePage(): Promise<void> {
    const gt = this.#cursor;
    const first = gt === undefined ? undefined : (await listOf(this.#keyspace.keys({ gt, limit: 1 }))).at(0);
    if (first === undefined) {
      this.#cursor = undefined;
      return;
    }
    const namespace = namespaceOf(first);
    const prefix = prefixOf(namespace, MARKER);
    const markers = await listOf(this.#keyspace.keys({ prefix, gt, limit: PAGE_KEYS }));
    await Promise.all(
      markers.map((marker) =>
        this.#upgradeEntry(marker, prefixOf(namespace, VALUE) + marker.slice(prefix.length)),
      ),
    );
    this.#cursor = markers.at(PAGE_KEYS - 1) ?? prefixOf(namespace, PAST_MARKERS);
  }

  /** It is a transaction, so that a value that is set again meanwhile stays. */
  async #upgradeEntry(marker: string, key: string): Promise<void> {
    const isRemoved = await this.#store.transaction(async (tx) => {
      const keyspace = tx.use(this.#keyspace);
      const [stored] = await Promise.all([keyspace.get(key), keyspace.delete(marker)]);
      if (stored?.expires === undefined) return false;
      const { expires, ...rest } = stored;
      const ttlMs = expires - Date.now();
      await (ttlMs > 0 ? keyspace.put(key, rest, { ttlMs: withinLimit(ttlMs) }) : keyspace.delete(key));
      return ttlMs <= 0;
    });
    if (isRemoved) this.#removed++;
  }
}

async function listOf(keys: AsyncIterable<string>): Promise<string[]> {
  const list: string[] = [];
  for await (const key of keys) list.push(key);
  return list;
}
