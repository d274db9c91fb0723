import { ByteWriter } from '../../protocol/byte-writer.js';
import { SOMETHING, writeChange, type Change } from '../../protocol/feeds/changes.js';
import { FeedState, type FeedSettings } from '../../protocol/feeds/queries.js';
import type { FrameWriter } from '../../protocol/frame.js';
import { Cutoff, type Expiry } from '../../protocol/records/expiry.js';
import { Matcher, MAX_TESTED_BYTES } from '../../protocol/records/matcher.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { decodeTest } from '../../protocol/records/test-codec.js';
import { intersect, type RawKey, type RawRange } from '../../protocol/tables/keys.js';
import type { Entry } from '../lsm/entry.js';
import { isBefore, rangeOf } from '../lsm/keys.js';
import type { Task } from '../shard/model.js';
import type { TableSet } from '../tables/table-set.js';
import { step } from '../tables/walk.js';
import { Backlog, LIST_BYTES, type Stretch } from './backlog.js';
import { formerValue, valueOf } from './values.js';

/** A step through a stretch also ends once it has read this many bytes of values. */
const STEP_BYTES = LIST_BYTES / 4;
const NO_CHANGES = Buffer.alloc(0);

const record = new StoredRecord();

/** One feed on one shard. */
export class ShardFeed {
  readonly table: number;
  readonly backlog = new Backlog();
  /** The commit that it has last been offered a change of. */
  commit: Task[] | undefined;
  /** Set once it has missed a change. It then collects no more. */
  failure: { error: unknown } | undefined;
  expiry: Expiry | undefined;
  readonly #tables: TableSet;
  readonly #wanted: RawRange;
  readonly #matcher: Matcher | undefined;
  readonly #notify: () => void;
  /** The keys from here on belong to a bulk insert that has not finished. */
  #hiddenFrom: RawKey | undefined;
  #visible: RawRange;
  #hasNotified = false;

  constructor(
    tables: TableSet,
    { table, range, hiddenFrom, test, expiry }: FeedSettings,
    notify: () => void,
  ) {
    this.expiry = expiry;
    this.table = table;
    this.#tables = tables;
    this.#wanted = this.#visible = range;
    this.#matcher = test && new Matcher(decodeTest(Buffer.from(test)));
    this.#notify = notify;
    this.hide(hiddenFrom);
  }

  get isFiltered(): boolean {
    return this.#matcher !== undefined;
  }

  covers(key: RawKey): boolean {
    const { from, to } = this.#visible;
    return key >= from && (to === undefined || key < to);
  }

  add(change: Change, whenDurable: Task[]): void {
    const sifted = this.#sift(change, this.#cutoff());
    if (sifted === undefined) return;
    this.backlog.add(sifted, whenDurable);
    this.notify();
  }

  /** Comes before the range is cleared. */
  addRemovals(range: RawRange, whenDurable: Task[]): void {
    this.#addStretch(intersect(range, this.#visible), true, whenDurable);
  }

  /** What a bulk insert has left is durable, whether it has finished or been undone. */
  hide(from: RawKey | undefined): void {
    if (this.#hiddenFrom !== undefined)
      this.#addStretch(intersect({ from: this.#hiddenFrom, to: undefined }, this.#wanted), false);
    this.#hiddenFrom = from;
    this.#visible = intersect({ from: '', to: from }, this.#wanted);
  }

  /** Writes the answer to a `Take`. */
  take(frame: FrameWriter): void {
    const { backlog } = this;
    const first = backlog.first();
    frame.bytes(first === undefined || first.unsynced > 0 ? NO_CHANGES : this.#takeFrom(first.content));
    const next = backlog.first();
    this.#hasNotified = next !== undefined;
    if (next === undefined) frame.u8(FeedState.Empty);
    else frame.u8(next === first && next.unsynced > 0 ? FeedState.AwaitsSync : FeedState.HasMore);
  }

  notify(): void {
    if (this.#hasNotified) return;
    this.#hasNotified = true;
    this.#notify();
  }

  release(): void {
    for (let part; (part = this.backlog.first()) !== undefined;) {
      if (!(part.content instanceof ByteWriter)) this.#tables.closeSnapshot(part.content.snapshot);
      this.backlog.removeFirst();
    }
  }

  #addStretch(wanted: RawRange, isRemoval: boolean, whenDurable?: Task[]): void {
    const [tables, range] = [this.#tables, rangeOf(this.table, wanted)];
    if (!tables.byNumber.has(this.table) || !isBefore(range.from, range.to)) return;
    this.backlog.addStretch(
      { snapshot: tables.openSnapshot(), range, isRemoval, cutoff: this.#cutoff() },
      whenDurable,
    );
    this.notify();
  }

  #takeFrom(content: ByteWriter | Stretch): Buffer {
    if (!(content instanceof ByteWriter)) return this.#stepThrough(content);
    this.backlog.removeFirst();
    return content.view();
  }

  #stepThrough(stretch: Stretch): Buffer {
    const [tables, { snapshot, range, isRemoval, cutoff }, list] = [this.#tables, stretch, new ByteWriter()];
    let readBytes = 0;
    const visit = (entry: Entry): boolean => {
      const value = isRemoval ? undefined : valueOf(tables, entry);
      const before = !isRemoval ? undefined : this.isFiltered ? formerValue(tables, () => entry) : SOMETHING;
      const change = this.#sift({ key: entry.key.raw, value, before }, cutoff);
      if (change !== undefined) writeChange(list, change);
      return (readBytes += (value ?? before)?.length ?? 0) < STEP_BYTES;
    };
    const last = step(tables, { view: snapshot, table: this.table, range, reverse: false }, visit);
    if (last !== undefined) stretch.range = { from: last.successor(), to: range.to };
    if (last === undefined || !isBefore(stretch.range.from, range.to)) {
      tables.closeSnapshot(snapshot);
      this.backlog.removeFirst();
    }
    return list.view();
  }

  #cutoff(): Cutoff | undefined {
    return this.expiry && new Cutoff(this.expiry, Date.now());
  }

  /** A feed with no filter has no use for what was there before. */
  #sift(change: Change, cutoff: Cutoff | undefined): Change | undefined {
    const { key } = change;
    const written = change.value && cutoff?.hasExpired(change.value) === true ? undefined : change.value;
    if (!this.isFiltered) return { key, value: written, before: written ? undefined : SOMETHING };
    const [value, before] = [this.#ifMayPass(written), this.#ifMayPass(change.before)];
    return (value ?? before) === undefined ? undefined : { key, value, before };
  }

  /** A record that could take long to test is left to the coordinator. */
  #ifMayPass(bytes: Buffer | undefined): Buffer | undefined {
    if (bytes === undefined || bytes.length === 0 || bytes.length > MAX_TESTED_BYTES) return bytes;
    return this.#matcher?.passesQuick(record.set(0, bytes)) === true ? bytes : undefined;
  }
}
