import { CommitSize } from '../../protocol/commit-size.js';
import type { Revision, Soon, Verdict } from '../../protocol/link/record-writes.js';
import type { Search } from './search.js';

/** Gives a record's new bytes, or `undefined` to remove it. */
export type ReviseOne = (record: Buffer) => Soon<Buffer | undefined>;

/** Runs `revise` on one record after another, of those that `select` keeps. With `isSingle`, on the first alone. */
export function reviseEach(
  revise: ReviseOne,
  select: Search['select'],
  isSingle = false,
): Revision['revise'] {
  return async (rows) => {
    const selected = select && new Set(await select(rows));
    const verdicts: Verdict[] = [];
    // Small records may grow, so a batch is refused before it fills the memory.
    const size = new CommitSize();
    let hasEnded = false;
    for (const row of rows) {
      const revised: ReturnType<ReviseOne> | 'skip' =
        hasEnded || selected?.has(row) === false ? 'skip' : revise(row.value);
      hasEnded ||= isSingle && revised !== 'skip';
      const verdict = (revised instanceof Promise ? await revised : revised) ?? 'remove';
      if (typeof verdict !== 'string') size.add(verdict.length);
      verdicts.push(verdict);
    }
    return verdicts;
  };
}
