import { ignore } from '../../protocol/errors.js';
import { ALL_RECORDS, type RecordQuery } from '../../protocol/link/record-reads.js';
import {
  revisionOf,
  type NewRecords,
  type RecordWrites,
  type Revised,
  type Revision,
  type Soon,
} from '../../protocol/link/record-writes.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { Place } from '../access.js';
import { insertInBulk } from './bulk-insert.js';
import { bytesOf } from './changes.js';
import { commitChanges, explainFailure } from './commits.js';
import { beginSearch, Guess, type Found } from './guess.js';
import { wantDigests } from './indexes.js';
import { fitOneCommit, isReady, prepareInsert } from './inserts.js';
import { insertAtOnce } from './lone-inserts.js';
import { RecordRead } from './record-read.js';
import type { RecordSet } from './record-set.js';
import { exclusively, makeWritable } from './repair.js';
import { listChanges } from './revisions.js';

/**
 * Writes outside a transaction. Each takes a place in the collection's line, and leaves it as its commit is sent.
 * The shards keep that order for each record and each unique value, so the commits run side by side.
 */
export class DirectWrites implements RecordWrites {
  readonly #records: RecordSet;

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
      const insert = prepareInsert(records, batches);
      return records.send(place, insert instanceof Promise ? await insert : insert);
    });
  }

  change(number: number, soon?: Soon<Buffer>): Promise<boolean> {
    const records = this.#records;
    const query = { ...ALL_RECORDS, number };
    return records.access.withPlace(async (place) => {
      const guessed = await this.#awaitTurn(place, records.hasUniqueValues ? query : undefined);
      const after = await soon;
      // The values that the record gives up may be on any shard, so it has to be read first.
      if (records.hasUniqueValues)
        return (await this.#reviseInTurn(place, revisionOf(query, after), guessed)).matched > 0;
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
    return records.access.withPlace(async (place) => {
      const guessed = await this.#awaitTurn(place, query instanceof Promise ? undefined : query);
      return this.#reviseInTurn(place, revision, guessed);
    });
  }

  /** Searches meanwhile, and returns what that has found if it still stands. */
  async #awaitTurn(place: Place, query: RecordQuery | undefined): Promise<Found | undefined> {
    const records = this.#records;
    let guess: Guess | undefined;
    try {
      if (place.turn !== undefined && query !== undefined) {
        await place.awaitNear(query.signal);
        if (!records.access.hasExclusive) await (guess = new Guess(records)).search(query).catch(ignore);
      }
      await place.awaitTurn(query?.signal);
      await makeWritable(records);
      return guess?.end();
    } finally {
      guess?.end();
    }
  }

  async #reviseInTurn(place: Place, revision: Revision, guessed: Found | undefined): Promise<Revised> {
    const records = this.#records;
    const query = await revision.query;
    const { batches, fence, read } = guessed ?? (await beginSearch(records, new RecordRead(query)));
    const options = { keepsBefore: records.hasUniqueValues, takeNumber: () => records.takeNumbers(1) };
    const { changes, ...revised } = await listChanges(revision, batches, options);
    if (changes.length === 0) return revised;
    query.check?.();
    const commit = (): Promise<unknown> => commitChanges(records, changes);
    // The shards keep the order for a record that is written.
    const basis = { fence, read: query.number === undefined ? read : undefined };
    await records
      .send(place, { changes: () => changes, bytes: bytesOf(changes), commit, basis })
      .catch((error: unknown) => {
        throw explainFailure(records, error);
      });
    return revised;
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
