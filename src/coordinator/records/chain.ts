import { CommitSize } from '../../protocol/commit-size.js';
import { KIB, MIB } from '../../protocol/limits.js';
import type { Revised, Revision } from '../../protocol/link/record-writes.js';
import { IndexKeys } from '../../protocol/records/index-keys.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { StoredRecord } from '../../protocol/records/stored-record.js';
import { Row } from '../../protocol/tables/scans.js';
import type { Place } from '../access.js';
import type { RecordChange } from './changes.js';
import { sendChanges } from './commits.js';
import { admitChanges } from './expiry/dates.js';
import { storedHolders } from './expiry/holders.js';
import type { Few } from './guess.js';
import { cutoffOf, type RecordSet } from './record-set.js';
import { listChanges } from './revisions.js';
import { foresee, type Holders } from './unique-values.js';

/** A larger record or update is left to the shards, since this may be the caller's thread. */
export const MAX_CHAINED_BYTES = 64 * KIB;
/** Work is counted in the bytes that take as long to decode and encode. This much takes some milliseconds. */
const MAX_WORK = MIB;
const CHANGE_WORK = 256;
const TEST_WORK = 8;
/** With more searches than this, any later write waits for the commit. Comparing it with each would take long. */
const MAX_COMPARED = 16;

const record = new StoredRecord();

/**
 * Small updates that make one commit. Each sees what those before it have done, and whatever could refuse one is
 * checked as it is added, so it fails alone. It must be their turn from the first search to the commit.
 */
export class Chain {
  readonly #records: RecordSet;
  readonly #indexes: IndexKeys[];
  /** By number, each record's change from what is stored. */
  readonly #own = new Map<number, RecordChange>();
  /** By id, the owners of the unique values that it has looked at. */
  readonly #owners = new Map<string, number>();
  readonly #searches = new Set<Few>();
  #work = 0;
  #entries = 0;

  constructor(records: RecordSet) {
    this.#records = records;
    this.#indexes = records.shape.indexes
      .filter(({ fields }) => fields.length > 0)
      .map(({ fields }) => new IndexKeys(fields));
  }

  /** What a search finds after the changes so far. `undefined` if its update has to wait for another commit. */
  matchesOf(stored: Few, isSingle: boolean): Row[] | undefined {
    if (this.#work >= MAX_WORK || (stored.isCut && !isSingle)) return undefined;
    const own = this.#own;
    let rows = stored.rows.filter(({ key }) => !own.has(recordNumber(key)));
    for (const { number, after } of own.values()) {
      if (after === undefined) continue;
      const key = stored.read.placeOf(number, after);
      if (key !== undefined) rows.push(new Row(key, after));
    }
    const cutoff = cutoffOf(this.#records);
    if (cutoff !== undefined) rows = rows.filter(({ value }) => !cutoff.hasExpired(value));
    this.#work += TEST_WORK * (own.size + stored.rows.length);
    if (isSingle) {
      if (rows.length > 1) rows = [rows.reduce((first, row) => (row.key < first.key ? row : first))];
      // A record past the last one that was read may be the first match by now.
      const last =
        stored.isCut || stored.rows.length === stored.read.query.limit ? stored.rows.at(-1) : undefined;
      if (last !== undefined && (rows.length === 0 || rows[0].key > last.key)) return undefined;
    }
    if (rows.some(({ start, end }) => end - start > MAX_CHAINED_BYTES)) return undefined;
    this.#searches.add(stored);
    return rows;
  }

  /** Takes all of an update's changes, or on an error none. */
  async add(revision: Revision, matches: Row[]): Promise<Revised> {
    const records = this.#records;
    for (const { start, end } of matches) this.#work += CHANGE_WORK + end - start;
    const options = { keepsBefore: true, takeNumber: () => records.takeNumbers(1) };
    const { changes, ...revised } = await listChanges(revision, [matches], options);
    admitChanges(records, changes);
    const foreseen = records.hasUniqueValues
      ? await foresee(records, changes, this.#holders(), 'refuse')
      : undefined;
    for (const removal of foreseen?.removals ?? []) changes.push(removal);
    const entries = this.#indexes.length === 0 ? 0 : this.#countEntries(changes);
    new CommitSize().add(0, this.#entries + entries);
    for (const [id, owner] of foreseen?.owners ?? []) this.#owners.set(id, owner);
    this.#entries += entries;
    this.#work += TEST_WORK * entries;
    for (const change of changes) {
      const own = this.#own.get(change.number);
      const { number, isNew, before } = own ?? change;
      // Each call has made a version of its own, which a watcher must not miss.
      const between = own !== undefined && records.feeds.size > 0 ? (own.between ?? []) : undefined;
      if (own?.after !== undefined) between?.push(own.after);
      const { after } = change;
      if (isNew && after === undefined) this.#own.delete(number);
      else this.#own.set(number, { number, isNew, before, between, after });
      this.#work += Math.max(0, (after?.length ?? 0) - (change.before?.length ?? 0));
    }
    return revised;
  }

  /** Leaves the place as the commit is sent. */
  async commit(place: Place): Promise<void> {
    if (this.#own.size === 0) return;
    const searches = [...this.#searches];
    const { fence } = searches.find((search) => search.fence.isOutdated) ?? searches[0];
    const isTouchedBy = (change: RecordChange): boolean =>
      searches.length > MAX_COMPARED || searches.some(({ read }) => read.isTouchedBy(change));
    await sendChanges(this.#records, place, [...this.#own.values()], { fence, read: { isTouchedBy } });
  }

  /** At least the index entries that the changes write. It throws as the shard would for a record with too many. */
  #countEntries(changes: readonly RecordChange[]): number {
    let count = 0;
    for (const { number, before, after } of changes) {
      for (const bytes of [this.#own.has(number) ? undefined : before, after]) {
        if (bytes === undefined) continue;
        record.set(number, bytes);
        for (const keys of this.#indexes) count += keys.entriesOf(record).length;
      }
    }
    return count;
  }

  /** As they are after the changes so far. */
  #holders(): Holders {
    const stored = storedHolders(this.#records);
    return {
      readOwner: async (value) => this.#owners.get(value.id) ?? stored.readOwner(value),
      readExpired: async (number) => {
        const own = this.#own.get(number)?.after;
        if (own === undefined) return stored.readExpired(number);
        return cutoffOf(this.#records)?.hasExpired(own) === true ? own : undefined;
      },
    };
  }
}
