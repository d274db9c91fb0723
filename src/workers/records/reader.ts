import type { Cutoff } from '../../protocol/records/expiry.js';
import { NO_END, RECORD_KEY_BYTES, recordKey, recordNumber } from '../../protocol/records/record-key.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { successor, type RawRange } from '../../protocol/tables/keys.js';
import { Kind, type Entry } from '../lsm/entry.js';
import { rangeOf, type Key } from '../lsm/keys.js';
import { blockOf, versionOf } from '../tables/payloads.js';
import type { View } from '../tables/snapshots.js';
import type { TableSet } from '../tables/table-set.js';
import { step } from '../tables/walk.js';
import type { EntryRange } from './planner.js';

/** Work is counted in entries passed. This much takes a few milliseconds. */
export const SLICE_WORK = 8192;
const SEEK_WORK = 32;
const LOOK_UP_WORK = 8;
const BYTES_PER_WORK = 128;

/** Reads a collection's records and index entries, a short step at a time, and counts what that costs. */
export class RecordReader {
  view: View;
  keysRead = 0;
  recordsRead = 0;
  work = 0;
  /** It gives no record that has expired by this. An index entry may still be that of one. */
  readonly cutoff: Cutoff | undefined;
  readonly #tables: TableSet;
  readonly #table: number;
  readonly #end: number;
  readonly #record = new StoredRecord();

  /** The records from `end` on are passed over. */
  constructor(tables: TableSet, table: number, end = NO_END, cutoff?: Cutoff) {
    this.cutoff = cutoff;
    this.view = tables;
    this.#tables = tables;
    this.#table = table;
    this.#end = end;
  }

  /** The record is valid until the next is read. Nothing may be looked up during a step. */
  find(number: number): StoredRecord | undefined {
    this.work += LOOK_UP_WORK;
    const entry = this.#tables.find(this.view, this.#table, recordKey(number));
    return entry && this.#recordOf(number, entry);
  }

  /** One step through the records from a number on. Returns the number to go on from, unless there are no more. */
  stepRecords(from: number, visit: (record: StoredRecord) => boolean): number | undefined {
    const range = { from: recordKey(from), to: recordKey(this.#end) };
    const last = this.#step(this.#table, range, false, (entry) => {
      const record = this.#recordOf(numberIn(entry.key), entry);
      return record === undefined ? this.work < SLICE_WORK : visit(record);
    });
    return last && recordNumber(last.raw) + 1;
  }

  /** One step through a range of an index. Returns the rest of the range, if there is any. */
  stepEntries(
    table: number,
    range: EntryRange,
    reverse: boolean,
    visit: (number: number, flags: number, key: Key) => boolean,
  ): RawRange | undefined {
    const last = this.#step(table, range, reverse, (entry) => {
      const number = numberIn(entry.key);
      this.keysRead++;
      this.work++;
      return (
        number >= this.#end || visit(number, entry.kind === Kind.Mark ? versionOf(entry) - 1 : 0, entry.key)
      );
    })?.raw;
    if (last === undefined) return undefined;
    return reverse ? { from: range.from, to: last } : { from: successor(last), to: range.to };
  }

  #step(
    table: number,
    range: EntryRange,
    reverse: boolean,
    visit: (entry: Entry) => boolean,
  ): Key | undefined {
    const progress = { wantsMore: true };
    const walk = {
      view: this.view,
      table,
      range: rangeOf(table, range),
      reverse,
      isOneStem: range.isOneStem,
    };
    const last = step(this.#tables, walk, (entry) => (progress.wantsMore = visit(entry)));
    // A step that ends by itself may have spent its time on tombstones.
    this.work += last !== undefined && progress.wantsMore ? SLICE_WORK / 4 : SEEK_WORK;
    return last;
  }

  #recordOf(number: number, entry: Entry): StoredRecord | undefined {
    const record = this.#record;
    if (entry.kind === Kind.Block) {
      const { chunks, layout } = this.#tables.values.get(blockOf(entry));
      chunks.read(layout, 0, record.set(number, Buffer.allocUnsafe(layout.size)).bytes);
    } else {
      record.set(number, entry.bytes, entry.start, entry.end);
    }
    this.recordsRead++;
    this.work += 1 + Math.floor(record.size / BYTES_PER_WORK);
    return this.cutoff?.hasExpired(record) === true ? undefined : record;
  }
}

function numberIn({ bytes, length }: Key): number {
  let number = 0;
  for (let at = Math.max(0, length - RECORD_KEY_BYTES); at < length; at++) number = number * 256 + bytes[at];
  return number;
}
