import { ALL_RECORDS, type RecordQuery } from '../../protocol/link/record-reads.js';
import {
  revisionOf,
  type Modification,
  type NewRecords,
  type RecordWrites,
  type Revised,
  type Revision,
  type Soon,
} from '../../protocol/link/record-writes.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import { maybeSlow } from '../../protocol/records/matcher.js';
import { insertInBulk } from './bulk-insert.js';
import { MAX_CHAINED_BYTES } from './chain.js';
import { bytesOf } from './changes.js';
import { commitChanges } from './commits.js';
import { makeRoomFor, mayHaveExpiredHolders } from './expiry/holders.js';
import { awaitTurn, type Found, type Guess } from './guess.js';
import { wantDigests } from './indexes.js';
import { fitOneCommit, isReady, prepareInsert } from './inserts.js';
import { insertAtOnce } from './lone-inserts.js';
import type { RecordSet } from './record-set.js';
import { exclusively, makeWritable } from './repair.js';
import { reviseInTurn, revisionFor } from './revisions.js';
import { UpdateRun } from './update-run.js';

/**
 * Writes outside a transaction. Each takes a place in the collection's line, and leaves it as its commit is sent.
 * The shards keep that order for each record and each unique value, so the commits run side by side.
 */
export class DirectWrites implements RecordWrites {
  readonly #records: RecordSet;
  #run: UpdateRun | undefined;

  constructor(records: RecordSet) {
    this.#records = records;
  }

  insert({ ready, rest }: NewRecords): Promise<number[]> {
    if (rest !== undefined || !fitOneCommit(this.#records, ready))
      return this.#insertInBulk(ready, rest ?? []);
    const records = this.#records;
    const sent = ready.length === 1 && isReady(ready[0]) ? insertAtOnce(records, ready[0]) : undefined;
    if (sent !== undefined) return sent;
    return records.access.withPlace(async (place) => {
      if (place.turn !== undefined) await place.turn;
      const repairing = makeWritable(records);
      if (repairing !== undefined) await repairing;
      const batches = ready.every(isReady) ? ready : await Promise.all(ready.map(async (batch) => batch));
      if (mayHaveExpiredHolders(records)) await makeRoomFor(records, batches);
      const insert = prepareInsert(records, batches);
      return records.send(place, insert instanceof Promise ? await insert : insert);
    });
  }

  change(number: number, soon?: Soon<Buffer>): Promise<boolean> {
    const records = this.#records;
    const query = { ...ALL_RECORDS, number };
    return records.access.withPlace(async (place) => {
      const guessed = await awaitTurn(
        records,
        place,
        undefined,
        guessing(mustReadFirst(records) ? query : undefined),
      );
      const after = await soon;
      if (mustReadFirst(records))
        return (await reviseInTurn(records, place, revisionOf(query, after), guessed)).matched > 0;
      const changes = [{ number, isNew: false, after }];
      const commit = (): Promise<unknown[][]> => commitChanges(records, changes);
      return (
        (await records.send(place, { changes: () => changes, bytes: bytesOf(changes), commit }))[0][0] === 1
      );
    });
  }

  revise(revision: Revision): Promise<Revised> {
    const [records, { query }] = [this.#records, revision];
    if (query instanceof Promise || query.digest !== undefined) void wantDigests(records);
    return this.#reviseInLine(revision, query instanceof Promise ? undefined : query);
  }

  modify(modification: Modification): Promise<Revised> {
    const { query, update, seed } = modification;
    if (maybeSlow(query.test) || update.length + (seed?.length ?? 0) > MAX_CHAINED_BYTES)
      return this.#reviseInLine(revisionFor(modification), undefined);
    if (this.#run?.isOpen !== true) this.#run = new UpdateRun(this.#records);
    return this.#run.add(modification);
  }

  /** `ahead` is the search that it may make before its turn. */
  #reviseInLine(revision: Revision, ahead: RecordQuery | undefined): Promise<Revised> {
    const [records, { query }] = [this.#records, revision];
    const stop = query instanceof Promise ? undefined : query.signal;
    return records.access.withPlace(async (place) =>
      reviseInTurn(records, place, revision, await awaitTurn(records, place, stop, guessing(ahead))),
    );
  }

  async #insertInBulk(ready: Soon<RecordBatch>[], rest: NonNullable<NewRecords['rest']>): Promise<number[]> {
    async function* all(): AsyncGenerator<RecordBatch> {
      for (const batches of [ready, rest]) yield* batches;
    }
    const numbers: number[] = [];
    await exclusively(this.#records, () =>
      insertInBulk(this.#records, all(), (inserted) => numbers.push(...inserted)),
    );
    return numbers;
  }
}

/** The values that a record gives up may be on any shard, and one that has expired must not be changed. */
function mustReadFirst({ hasUniqueValues, description }: RecordSet): boolean {
  return hasUniqueValues || description.expiry !== undefined;
}

function guessing(
  query: RecordQuery | undefined,
): ((guess: Guess) => Promise<Found | undefined>) | undefined {
  return query && ((guess) => guess.search(query).then((few) => (few.isCut ? undefined : few)));
}
