import { ByteReader } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ignore } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';
import { readResults } from '../../protocol/operations.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import { TableOp, type TableOperation } from '../../protocol/tables/operations.js';
import type { Entry } from '../lsm/entry.js';
import type { UpkeepParts } from '../shard/model.js';
import { deadlineOf } from './payloads.js';
import type { TableFacts } from './table-facts.js';
import type { TableSet } from './table-set.js';
import { walkTable } from './walk.js';

/** A sweep comes no sooner than this after the earliest deadline, so that keys which expire in a row share one. */
const MIN_DELAY_MS = 250;
/** For each millisecond of delay, a sweep reads this many keys or this much weight. */
const KEYS_PER_MS = 200;
const WEIGHT_PER_MS = 32 * KIB;
const RETRY_MS = 5000;
/** Closing gives up after about this many keys of a table, and leaves the rest to the next opening. */
const MAX_KEYS_WHEN_CLOSING = 32_768;

/** A sweep reads the whole table, so a large one waits for longer. That bounds the share of time spent on it. */
function delayOf({ count, weight }: TableFacts): number {
  return Math.floor(count / KEYS_PER_MS + weight / WEIGHT_PER_MS);
}

function sweepTimeOf(facts: TableFacts): number {
  return facts.earliestDeadline + Math.max(MIN_DELAY_MS, delayOf(facts));
}

/** Deletes the keys that have expired. Readers ignore those already, so this is for their space and for watchers. */
export class Expirer {
  readonly #tables: TableSet;
  readonly #parts: UpkeepParts;
  readonly #check: () => void;
  #alarm: { time: number; cancel: () => void } | undefined;
  /** Sweeps take turns, since each uses a table's `earliestNewDeadline`. */
  #lastSweep: Promise<unknown> = Promise.resolve();
  #isSweeping = false;
  #retryAt = 0;
  #isStopped = false;

  /** `check` throws once the shard is stopping. */
  constructor(tables: TableSet, parts: UpkeepParts, check: () => void) {
    this.#tables = tables;
    this.#parts = parts;
    this.#check = check;
  }

  /** Sets the alarm for the next sweep. Call it after keys have been put. */
  plan(): void {
    if (this.#isStopped || this.#isSweeping) return;
    let time = Infinity;
    for (const facts of this.#tables.byNumber.values()) time = Math.min(time, sweepTimeOf(facts));
    time = Math.max(time, this.#retryAt);
    if (time >= (this.#alarm?.time ?? Infinity)) return;
    this.#alarm?.cancel();
    this.#alarm = { time, cancel: this.#parts.host.at(time, () => void this.#sweepDue()) };
  }

  /** Sweeps a table now, and gives the number of keys that it has deleted. `check` ends the work by throwing. */
  sweep(table: number, check: () => void, maxKeys = Infinity): Promise<number> {
    const sweep = this.#lastSweep.then(() => this.#sweep(table, check, maxKeys));
    this.#lastSweep = sweep.catch(ignore);
    return sweep;
  }

  /** A program that never stays open until a sweep is due would otherwise keep its expired keys for ever. */
  async stop(isClosing: boolean): Promise<void> {
    this.#isStopped = true;
    this.#alarm?.cancel();
    await this.#lastSweep;
    if (!isClosing) return;
    for (const table of this.#dueBy((facts) => facts.earliestDeadline + delayOf(facts)))
      await this.sweep(table, ignore, MAX_KEYS_WHEN_CLOSING).catch(ignore);
  }

  #dueBy(timeOf: (facts: TableFacts) => number): number[] {
    const { byNumber, time } = this.#tables;
    return [...byNumber].filter(([, facts]) => timeOf(facts) <= time).map(([table]) => table);
  }

  /** A table that fails, as on a damaged page or a full disk, does not hold up the others. */
  async #sweepDue(): Promise<void> {
    const onFailure = (): void => void (this.#retryAt = this.#tables.time + RETRY_MS);
    [this.#alarm, this.#isSweeping, this.#retryAt] = [undefined, true, 0];
    await Promise.all(
      this.#dueBy(sweepTimeOf).map((table) => this.sweep(table, this.#check).catch(onFailure)),
    );
    this.#isSweeping = false;
    this.plan();
  }

  async #sweep(table: number, check: () => void, maxKeys: number): Promise<number> {
    const tables = this.#tables;
    const [facts, { time }] = [tables.byNumber.get(table), tables];
    if (facts === undefined || facts.earliestDeadline > time) return 0;
    const due: TableOperation<Buffer>[] = [];
    let [earliest, removed] = [Infinity, 0];
    const visit = (entry: Entry): void => {
      const deadline = deadlineOf(entry);
      if (deadline <= time) due.push({ type: TableOp.Expire, table, key: entry.key.raw, time });
      else earliest = Math.min(earliest, deadline);
    };
    check();
    facts.earliestNewDeadline = Infinity;
    await walkTable(tables, table, EVERYTHING, visit, async () => {
      if (due.length > 0) removed += await this.#commit(due.splice(0));
      check();
      if (removed >= maxKeys) throw new Error('the sweep has done its share');
    });
    // Only now have all the deletes applied, so no checkpoint has a later deadline than one of its keys.
    facts.earliestDeadline = Math.min(earliest, facts.earliestNewDeadline);
    return removed;
  }

  /** On a full disk, the WAL's reserves are left to the user's own removals. */
  async #commit(operations: TableOperation<Buffer>[]): Promise<number> {
    const reply = new ByteWriter();
    reply.bytes((await this.#parts.commit(operations, 'ordinary')) as Buffer);
    return readResults(new ByteReader(reply.view())).filter((result) => result === 1).length;
  }
}
