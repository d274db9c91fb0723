import { CommitSize } from '../../protocol/commit-size.js';
import type { Revised, Revision } from '../../protocol/link/record-writes.js';
import { recordNumber } from '../../protocol/records/record-key.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { RecordChange } from './changes.js';

/** Runs a revision over what its search has found. `takeNumber` gives that of a new record. */
export async function listChanges(
  revision: Revision,
  batches: AsyncIterable<Row[]> | Iterable<Row[]>,
  { keepsBefore, takeNumber }: { keepsBefore: boolean; takeNumber: () => number },
): Promise<Revised & { changes: RecordChange[] }> {
  const [changes, size]: [RecordChange[], CommitSize] = [[], new CommitSize()];
  let matched = 0;
  for await (const rows of batches) {
    const verdicts = rows.length === 0 ? [] : await revision.revise(rows);
    for (const [index, { key, value: before }] of rows.entries()) {
      const verdict = verdicts[index];
      if (verdict === 'skip') continue;
      const [number, after] = [recordNumber(key), verdict === 'remove' ? undefined : verdict];
      matched++;
      if (after?.equals(before) === true) continue;
      size.add(after?.length ?? 0);
      changes.push({ number, isNew: false, before: keepsBefore ? before : undefined, after });
    }
  }
  if (matched > 0 || revision.otherwise === undefined) return { matched, changes };
  const after = await revision.otherwise;
  const inserted = takeNumber();
  return { matched, inserted, changes: [{ number: inserted, isNew: true, after }] };
}
