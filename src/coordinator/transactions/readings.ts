import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { Reading } from '../../protocol/link/keyspaces.js';
import { ended } from '../../protocol/link/transactions.js';
import { TableOp } from '../../protocol/tables/operations.js';
import type { Engine } from '../engine/engine.js';
import type { Fence } from '../engine/fence.js';
import type { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import { idOf, readCell, readCells, type Cell } from '../tables/cells.js';
import { Moment } from '../tables/moment.js';
import { Horizon } from './horizon.js';

/** Each move checks all the earlier reads again. */
const MAX_MOVES = 32;

/** A key as it was in one snapshot. */
export type DatedReading = Pick<Reading, 'version' | 'value'> & { snapshot: number };

/**
 * What one run of a transaction has read. All of it is true at one moment. If a key has changed since, the moment moves
 * to the present, provided that the earlier reads hold there too. If they do not, it stays, and the run can only read.
 */
export class Readings {
  /** Something that was read has changed. */
  isOutdated = false;
  /** The key that has, if it is known. */
  staleCell: Cell | undefined;
  /** A read has lost its moment, so the run counts for nothing. */
  isTorn = false;
  /** Set once a range has been read. */
  fence: Fence | undefined;
  /** May delay the first read of a key. */
  beforeRead: ((id: string) => Promise<unknown> | undefined) | undefined;
  /** Whether what was read outside the tables still holds. */
  othersHold: (() => Promise<boolean>) | undefined;
  readonly #engine: Engine;
  readonly #rangesHold: () => boolean;
  #seen: Map<string, Promise<DatedReading>> | undefined;
  readonly #versions: { cell: Cell; version: number }[] = [];
  /** An iteration goes on in the moment that it began in, so all stay open. */
  readonly #moments: Moment[] = [];
  #current: Moment | undefined;
  #moving: Promise<void> | undefined;
  #horizon: Horizon | undefined;
  /** When the current moment was opened. */
  #time: number | undefined;
  /** When the first of the records that it has seen expires. Records go by this thread's clock, and keys by a shard's. */
  #firstExpiry = Infinity;
  #isClosed = false;

  constructor(engine: Engine, rangesHold: () => boolean) {
    this.#engine = engine;
    this.#rangesHold = rangesHold;
  }

  /** The id of the moment, which begins with the first read. */
  moment(): number {
    this.#time ??= Date.now();
    return (this.#current ??= this.#open()).id;
  }

  /** Of the moment, or of one that would begin now. */
  get time(): number {
    return this.#time ?? Date.now();
  }

  /** A key is read once, so that it does not change within the run. */
  read(cell: Cell): Promise<DatedReading> {
    const id = idOf(cell);
    this.#seen ??= new Map();
    const seen = this.#seen.get(id) ?? this.#fetch(id, cell);
    this.#seen.set(id, seen);
    return seen;
  }

  /** For the first read of a range in a table: its watch knows only of later writes, so the moment must be later too. */
  async catchUp(): Promise<void> {
    const fence = await this.#engine.openFence();
    this.fence ??= fence;
    while (this.#moving !== undefined) await this.#moving;
    if (this.#current === undefined) this.moment();
    else if (!this.isOutdated) await this.#move();
  }

  /** Returns the moment to read a range in. `note` runs where no move can miss it. */
  async noteRange(note: () => void): Promise<number> {
    while (this.#moving !== undefined) await this.#moving;
    note();
    return this.moment();
  }

  /** For a range that has been read in `snapshot`. The moment may have moved past the deadline since. */
  async noteDeadline(snapshot: number, shard: ShardClient, deadline: number): Promise<void> {
    while (this.#moving !== undefined) await this.#moving;
    if (this.#isClosed || deadline >= (this.#horizon?.deadline ?? Infinity)) return;
    const horizon = (this.#horizon = new Horizon(shard, deadline));
    if (snapshot !== this.moment() && !(await horizon.isAfter(this.moment()))) this.isTorn = true;
  }

  /** For a record that has been seen, and that expires at `time`. The moment may have moved past that already. */
  async noteExpiry(time: number): Promise<void> {
    while (this.#moving !== undefined) await this.#moving;
    this.#firstExpiry = Math.min(this.#firstExpiry, time);
    this.isTorn ||= time <= this.time;
  }

  /** Notes a read's failure, and throws it on. */
  readonly fail = (error: unknown): never => {
    this.isTorn ||= systemCode(error) === 'CONFLICT';
    throw error;
  };

  /** The commit fails as CONFLICT unless every key has the version that was read. */
  addTo(parts: Parts): void {
    if (this.#hasSeenExpired)
      throw new ShardkeepError('CONFLICT', 'A record has expired since the transaction read it.');
    for (const { cell, version } of this.#versions)
      parts.add(cell.shard, { type: TableOp.Expect, table: cell.table, key: cell.key, version });
    this.#horizon?.addTo(parts);
  }

  /** Whether all that was read is true in a snapshot, or now. The requests leave during the call. */
  async holdAt(snapshot: number): Promise<boolean> {
    if (this.isOutdated || this.isTorn) return false;
    const versions = [...this.#versions];
    const [found, others, isInTime] = await Promise.all([
      readCells(
        versions.map(({ cell }) => cell),
        'versions',
        snapshot,
      ),
      this.othersHold?.(),
      this.#horizon?.isAfter(snapshot),
    ]);
    this.staleCell = versions.find(({ version }, index) => found[index].version !== version)?.cell;
    return (
      this.staleCell === undefined &&
      others !== false &&
      isInTime !== false &&
      !this.#hasSeenExpired &&
      this.fence?.isOutdated !== true &&
      this.#rangesHold()
    );
  }

  checkOpen(): void {
    if (this.#isClosed) throw ended();
  }

  /** Refuses further reads, and lets go of the moments. */
  close(): void {
    this.#isClosed = true;
    for (const moment of this.#moments.splice(0)) moment.close();
  }

  get #hasSeenExpired(): boolean {
    return this.#firstExpiry !== Infinity && this.#firstExpiry <= Date.now();
  }

  #open(): Moment {
    this.checkOpen();
    const moment = Moment.open(this.#engine.shards);
    this.#moments.push(moment);
    return moment;
  }

  async #fetch(id: string, cell: Cell): Promise<DatedReading> {
    const delay = this.beforeRead?.(id);
    if (delay !== undefined) await delay;
    for (let mayMove = true; ;) {
      const snapshot = this.moment();
      const reading = await readCell(cell, 'everything', snapshot).catch(this.fail);
      while (this.#moving !== undefined) await this.#moving;
      if (snapshot !== this.moment()) continue;
      if (reading.isStale && mayMove && !this.isOutdated && this.#moments.length <= MAX_MOVES) {
        mayMove = false;
        await this.#move();
        continue;
      }
      this.#versions.push({ cell, version: reading.version });
      return { version: reading.version, value: reading.value, snapshot };
    }
  }

  #move(): Promise<void> {
    const [next, time] = [this.#open(), Date.now()];
    const settle = (holds: boolean): void => {
      if (holds) [this.#current, this.#time] = [next, time];
      else this.isOutdated = true;
      this.#moving = undefined;
    };
    return (this.#moving = this.holdAt(next.id).then(settle, () => settle(false)));
  }
}
