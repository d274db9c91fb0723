import type { Stop } from '../../protocol/stop.js';
import type { Row } from '../../protocol/tables/scans.js';
import { stoppable } from '../../protocol/until-stopped.js';
import type { Parts } from '../engine/parts.js';
import type { Cell } from '../tables/cells.js';
import type { Description } from '../tables/description.js';
import { mergeRows, precedes } from '../tables/pages.js';
import type { Watched } from '../tables/watched.js';
import type { Changing, Read, Watch } from '../tables/watches.js';
import type { Readings } from './readings.js';

/** A keyspace or a collection as one run of a transaction sees it: the ranges that it has read, and its own writes. */
export abstract class Draft<Change> implements Changing<Change> {
  protected readonly readings: Readings;
  protected readonly stop: Stop;
  readonly named: Watched<Description, Change>;
  #watch: Watch<Change> | undefined;
  #watching: Promise<void> | undefined;

  constructor(named: Watched<Description, Change>, readings: Readings, stop: Stop) {
    this.named = named;
    this.readings = readings;
    this.stop = stop;
  }

  abstract get hasWrites(): boolean;
  abstract hasWritten(cell: Cell): boolean;
  abstract addTo(parts: Parts): void;
  abstract changes(): Change[];

  /** Whether its commit needs a place in the table's line. Keys that it has only read are checked on the shards. */
  get needsTurn(): boolean {
    return this.hasWrites || this.#watch !== undefined;
  }

  get isDisturbed(): boolean {
    return this.#watch?.isDisturbed === true;
  }

  /** What the commit has to wait for, once its turn has come. */
  prepare(): Promise<unknown> | undefined {
    return stoppable(this.named.watches.inTheWayOf(this), this.stop);
  }

  /** Comes in the same step as the sending. */
  onSent(commit: Promise<unknown>): void {
    this.#watch?.holdFor(commit);
    this.named.watches.note(this);
  }

  /** Puts a failure of the commit in the caller's terms. */
  explain(error: unknown): unknown {
    return error;
  }

  close(): void {
    if (this.#watch?.commit === undefined) this.#watch?.close();
  }

  /** Notes the read of a range. Returns the snapshot to make it in. */
  protected async beginRead(read: Read<Change>): Promise<number> {
    this.readings.checkOpen();
    const watch = (this.#watch ??= this.named.watches.open());
    await (this.#watching ??= this.#catchUp());
    return this.readings.noteRange(() => watch.reads.push(read));
  }

  /** Lays own rows, which are in order, over stored ones. The stored ones must be enough to fill the limit. */
  protected async *overlay(
    stored: AsyncIterable<Row[]>,
    own: { rows: Row[]; replaces: (row: Row) => boolean },
    { reverse, limit }: { reverse: boolean; limit: number },
  ): AsyncGenerator<Row[]> {
    let [remaining, taken] = [limit, 0];
    try {
      for await (const rows of stored) {
        const [last, start] = [rows.at(-1), taken];
        while (
          last !== undefined &&
          taken < own.rows.length &&
          !precedes(last.key, own.rows[taken].key, reverse)
        )
          taken++;
        const merged = mergeRows(
          [rows.filter((row) => !own.replaces(row)), own.rows.slice(start, taken)],
          reverse,
        );
        merged.length = Math.min(merged.length, remaining);
        remaining -= merged.length;
        yield merged;
        if (remaining === 0) return;
      }
    } catch (error) {
      this.readings.fail(error);
    }
    yield own.rows.slice(taken, taken + remaining);
  }

  async #catchUp(): Promise<void> {
    await stoppable(this.named.settled(), this.stop);
    await stoppable(this.readings.catchUp(), this.stop);
  }
}
