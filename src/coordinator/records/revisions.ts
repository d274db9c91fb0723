import { CommitSize } from '../../protocol/commit-size.js';
import type { Modification, Revised, Revision } from '../../protocol/link/record-writes.js';
import { updateRecord } from '../../protocol/records/apply-update.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import { UpdatedRow } from '../../protocol/records/searches.js';
import { decodeUpdate, type Step } from '../../protocol/records/update.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { Place } from '../access.js';
import type { RecordChange } from './changes.js';
import { sendChanges } from './commits.js';
import { mayHaveExpiredHolders, removalsFor } from './expiry/holders.js';
import { beginSearch, type Found } from './guess.js';
import { RecordRead } from './record-read.js';
import type { RecordSet } from './record-set.js';

/** The shards run the operators as they search. What is left for this thread is a record that no shard has as it is. */
export function revisionFor({ query, update, seed, isSingle }: Modification): Revision {
  let steps: Step[] | undefined;
  const run = (record: Buffer, isInsert: boolean): Buffer =>
    updateRecord(record, (steps ??= decodeUpdate(update)), { isInsert });
  return {
    query: { ...query, update },
    revise: (rows) => rows.map((row) => (row instanceof UpdatedRow ? row.after : run(row.value, false))),
    otherwise: seed && ((): Buffer => run(seed, true)),
    isSingle,
  };
}

/** Runs a revision whose turn has come, and leaves the place as its commit is sent. */
export async function reviseInTurn(
  records: RecordSet,
  place: Place,
  revision: Revision,
  guessed?: Found,
): Promise<Revised> {
  const query = await revision.query;
  const { batches, fence, read } = guessed ?? (await beginSearch(records, new RecordRead(query)));
  const options = { keepsBefore: records.hasUniqueValues, takeNumber: () => records.takeNumbers(1) };
  const { changes, ...revised } = await listChanges(revision, batches, options);
  if (changes.length === 0) return revised;
  const removals = mayHaveExpiredHolders(records) ? await removalsFor(records, changes) : [];
  for (const removal of removals) changes.push(removal);
  query.check?.();
  // The shards keep the order for a record that is written.
  await sendChanges(records, place, changes, { fence, read: query.number === undefined ? read : undefined });
  return revised;
}

/** Runs a revision over what its search has found. `takeNumber` gives that of a new record. */
export async function listChanges(
  revision: Revision,
  batches: AsyncIterable<Row[]> | Iterable<Row[]>,
  { keepsBefore, takeNumber }: { keepsBefore: boolean; takeNumber: () => number },
): Promise<Revised & { changes: RecordChange[] }> {
  const [changes, size]: [RecordChange[], CommitSize] = [[], new CommitSize()];
  const { otherwise, isSingle } = revision;
  let matched = 0;
  for await (const rows of batches) {
    const verdicts = rows.length === 0 ? [] : await revision.revise(rows);
    for (const [index, { key, value: before }] of rows.entries()) {
      const verdict = verdicts[index];
      if (verdict === 'skip') continue;
      const [number, after] = [recordNumber(key), verdict === 'remove' ? undefined : verdict];
      matched++;
      if (after?.equals(before) !== true) {
        size.add(after?.length ?? 0);
        changes.push({ number, isNew: false, before: keepsBefore ? before : undefined, after });
      }
      if (isSingle === true) return { matched, record: after && { number, bytes: after }, changes };
    }
  }
  if (matched > 0 || otherwise === undefined) return { matched, changes };
  const after = await (typeof otherwise === 'function' ? otherwise() : otherwise);
  const inserted = takeNumber();
  const record = isSingle === true ? { number: inserted, bytes: after } : undefined;
  return { matched, inserted, record, changes: [{ number: inserted, isNew: true, after }] };
}
