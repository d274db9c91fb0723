import { KIB, MIB } from '../../protocol/limits.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import { CATALOG_TABLE, NOW } from '../../protocol/tables/operations.js';
import type { Host } from '../host.js';
import { hasDeadline, Kind, LATEST, type Entry } from '../lsm/entry.js';
import type { Flusher } from '../lsm/flusher.js';
import { ALL_KEYS, Key, rangeOf, type Range } from '../lsm/keys.js';
import { MergeCursor } from '../lsm/merge-cursor.js';
import { PageCache } from '../lsm/page-cache.js';
import { RecentKeys } from '../lsm/recent-keys.js';
import type { Run } from '../lsm/runs.js';
import { SortedFiles } from '../lsm/sorted-files.js';
import { bufferRun, Tree } from '../lsm/tree.js';
import { WriteBuffer } from '../lsm/write-buffer.js';
import type { Task } from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { NOTHING, priorOf, UNKNOWN, type Prior } from './effects.js';
import { EmptyRanges } from './empty-ranges.js';
import { LargeValues } from './large-values.js';
import { BLOCK_ID_BYTES, deadlineOf, hasExpired } from './payloads.js';
import { Snapshots, type Snapshot, type View } from './snapshots.js';
import { TableFacts, type Tally } from './table-facts.js';

/** How a shard divides its memory. There are two write buffers while one is being flushed. */
const SHARES = { buffer: 0.18, index: 0.37, data: 0.24, recentKeys: 0.03 };
/** A larger buffer would only make a longer WAL to replay. */
const MAX_BUFFER_BYTES = 256 * MIB;
/** A larger filter would take too long to wipe. */
const MAX_RECENT_KEYS_BYTES = 32 * MIB;
/** The catalog's buffer is never flushed, and is rebuilt once this much of it is old versions. */
const CATALOG_SLACK_BYTES = 256 * KIB;

/** The work that a shard does on its tables unasked. */
export interface Upkeep {
  readonly flusher: Flusher;
  readonly isSweeping: boolean;
  /** Returns a promise if a commit must wait. One that only removes goes ahead even if nothing can be flushed. */
  admit(bytes: number, onlyRemoves: boolean): Promise<void> | undefined;
  lookSoon(): void;
  /** Resolves once the space has been given back. `onRest` ends the work by throwing. */
  compact(range: Range, onRest: () => void): Promise<void>;
  /** Gives the number of keys that it has deleted. */
  removeExpired(table: number, onRest: () => void): Promise<number>;
  stop(isClosing: boolean): Promise<void>;
}

/** Hears of each change just before it applies, and must not fail. The changes of one commit share their `whenDurable`. */
export interface Observer {
  set(entry: Entry, prior: Prior, whenDurable: Task[]): void;
  clear(table: number, range: RawRange, whenDurable: Task[]): void;
}

/** The applied state of a shard's tables. As a view, it is the present. */
export class TableSet implements View {
  readonly byNumber = new Map<number, TableFacts>();
  readonly directory: ShardDirectory;
  readonly tree: Tree;
  readonly values: LargeValues;
  readonly snapshots: Snapshots;
  readonly emptyRanges = new EmptyRanges();
  changes = 0;
  /** Set while the shard writes. */
  upkeep: Upkeep | undefined;
  /** Set while any table is being watched. */
  observer: Observer | undefined;
  /** What has been loaded is of format 1, and no checkpoint has it in the current format yet. */
  needsUpgrade = false;
  /** Commits are lost, so what a later one says about the past may be untrue. */
  hasGaps = false;
  #catalog = new WriteBuffer();
  readonly #key = new Key();
  readonly #now: () => number;

  constructor(directory: ShardDirectory, { tuning, now }: Host) {
    const memoryBytes = directory.settings.memoryBytes / directory.settings.manifest.shards;
    const [index, data] = [SHARES.index, SHARES.data].map((share) => new PageCache(share * memoryBytes));
    const files = new SortedFiles(directory, { index, data }, tuning);
    const bufferBytes =
      tuning.writeBufferBytes ?? Math.min(MAX_BUFFER_BYTES, Math.floor(SHARES.buffer * memoryBytes));
    this.directory = directory;
    this.#now = now;
    const recentKeys = new RecentKeys(Math.min(MAX_RECENT_KEYS_BYTES, SHARES.recentKeys * memoryBytes));
    this.tree = new Tree(files, bufferBytes, recentKeys);
    this.snapshots = new Snapshots(this.tree);
    this.values = new LargeValues(directory, tuning, this.snapshots);
  }

  get time(): number {
    return this.#now();
  }

  /** Of all live entries that go into files. */
  get liveWeight(): number {
    let total = 0;
    for (const [table, { weight }] of this.byNumber) total += table === CATALOG_TABLE ? 0 : weight;
    return total;
  }

  get isInDoubt(): boolean {
    return [...this.byNumber.values()].some(({ isInDoubt }) => isInDoubt);
  }

  runsOf(table: number): readonly Run[] {
    return table === CATALOG_TABLE ? this.catalogRuns() : this.tree.runs;
  }

  catalogRuns(): readonly Run[] {
    return [bufferRun(0, this.#catalog, this.#catalog.sequence)];
  }

  view(snapshot: number): View {
    return snapshot === NOW ? this : this.snapshots.get(snapshot);
  }

  openSnapshot(time = this.time): Snapshot {
    return this.snapshots.open(this.changes, time, this.catalogRuns());
  }

  closeSnapshot(snapshot: Snapshot): void {
    if (this.snapshots.close(snapshot)) this.upkeep?.lookSoon();
  }

  closeSnapshotById(id: number): void {
    const open = this.snapshots.byId.get(id);
    this.snapshots.byId.delete(id);
    if (open !== undefined) this.closeSnapshot(open);
  }

  /** A key that has expired is absent. The entry is valid until the next look-up. */
  find(view: View, table: number, key: RawKey): Entry | undefined {
    const entry = this.tree.find(view.runsOf(table), this.#key.setRaw(table, key));
    return entry !== undefined && hasExpired(entry, view) ? undefined : entry;
  }

  /** The facts of a table that is about to change. */
  change(table: number): TableFacts {
    let facts = this.byNumber.get(table);
    if (facts === undefined) this.byNumber.set(table, (facts = new TableFacts()));
    this.snapshots.copyCount(table, facts);
    this.changes++;
    this.upkeep?.lookSoon();
    return facts;
  }

  /** `staged` is what the key had before the commit. An earlier write of the same commit is in the buffer. */
  set(entry: Entry, staged: Prior, whenDurable: Task[]): void {
    const { key, kind } = entry;
    const table = key.table;
    const hash = key.hash();
    const buffer = this.bufferOf(table);
    const buffered = buffer.find(key, hash, LATEST);
    const prior = buffered === undefined ? staged : priorOf(buffered);
    if (kind === Kind.Tombstone && prior === NOTHING && !this.hasGaps) return;
    this.observer?.set(entry, prior, whenDurable);
    buffer.set(entry, hash, prior !== NOTHING || this.hasGaps);

    const facts = this.change(table);
    if (typeof prior !== 'number') {
      facts.note(-1, Kind.Block, key.length, BLOCK_ID_BYTES);
      this.values.free(prior, whenDurable);
    } else if (prior === UNKNOWN) {
      facts.isInDoubt = true;
    } else if (prior !== NOTHING) {
      facts.note(-1, Kind.Value, key.length, prior);
    }
    if (kind === Kind.Tombstone) return;
    facts.note(1, kind, key.length, entry.end - entry.start);
    facts.noteKey(key);
    if (hasDeadline(kind)) facts.noteDeadline(deadlineOf(entry));
    this.emptyRanges.notePut(key);
  }

  /** `tally` is what the range holds, unless that is the whole table. The sweeper frees its large values later. */
  clear(table: number, range: RawRange, tally: Tally, whenDurable: Task[]): void {
    this.observer?.clear(table, range, whenDurable);
    const facts = this.change(table);
    const isWhole = isEverything(range);
    if ((isWhole ? facts : tally).blocks > 0 || facts.isInDoubt) this.values.hasOrphans = true;
    if (isWhole) this.byNumber.delete(table);
    else facts.subtract(tally);
    if (table === CATALOG_TABLE) this.#catalog.deleteRange(rangeOf(table, range));
    else whenDurable.push(this.tree.clear(rangeOf(table, range)));
  }

  bufferOf(table: number): WriteBuffer {
    return table === CATALOG_TABLE ? this.#catalog : this.tree.buffer;
  }

  /** Drops the old versions of the names, if they are many. */
  tidyCatalog(): void {
    const liveWeight = this.byNumber.get(CATALOG_TABLE)?.weight ?? 0;
    if (this.#catalog.usedBytes < 4 * liveWeight + CATALOG_SLACK_BYTES) return;
    const cursor = new MergeCursor(this.catalogRuns(), ALL_KEYS, false, []);
    this.#catalog = new WriteBuffer();
    for (let entry = cursor.next(); entry !== undefined; entry = cursor.next())
      if (entry.kind !== Kind.Tombstone) this.#catalog.set(entry, entry.key.hash(), false);
  }
}

export function isEverything({ from, to }: RawRange): boolean {
  return from === '' && to === undefined;
}
