import type { Tuning } from '../host.js';
import { blame } from '../shard/blame.js';
import { Kind } from './entry.js';
import { fileBytesFor, fileEnds, type ShareOf } from './file-ends.js';
import { isBefore, isEmpty, type Range } from './keys.js';
import { MergeCursor } from './merge-cursor.js';
import { bytesOf, firstKeepable } from './merge-plan.js';
import { cut, type Run, type Slice } from './runs.js';
import type { WritePlan } from './filling.js';
import { wholeSlice, type Tree } from './tree.js';
import type { Window } from './window.js';

/** A file is kept as it is if it has at least this share of the size that a new one would have. */
const KEPT_SHARE = 1 / 4;

export interface MergeParts {
  tree: Tree;
  shareOf: ShareOf;
  tuning: Tuning;
  /** As in a `WritePlan`. */
  onRest: () => void;
}

/**
 * Merges a range of adjacent runs into the oldest of them. Each new file takes effect at once, so a merge
 * frees space as it goes, and what it has done stands if it is cut short.
 */
export async function merge(parts: MergeParts, inputs: readonly Run[], range: Range): Promise<void> {
  const { tree, shareOf, tuning, onRest } = parts;
  const ids = inputs.map(({ id }) => id);
  const runBytes = bytesOf(inputs);
  // A tombstone must stay for as long as an older run may have its key.
  const dropsTombstones = ids.at(-1) === tree.runs.at(-1)?.id;
  const plan: WritePlan = {
    keeps: ({ kind }) => kind !== Kind.Tombstone || !dropsTombstones,
    endsBefore: fileEnds(runBytes, shareOf, tuning),
    onRest,
  };
  const minKeptBytes = KEPT_SHARE * fileBytesFor(runBytes, tuning);
  const windows: Window[] = [];

  for (let rest = range; !isEmpty(rest);) {
    onRest();
    const runs = tree.runs.filter(({ id }) => ids.includes(id));
    const kept = firstKeepable(
      runs,
      rest,
      ({ facts }) => facts.bytes >= minKeptBytes && (facts.isClean || !dropsTombstones),
    );
    if (kept !== undefined && !isBefore(rest.from, kept.from)) {
      tree.replaceRange(ids, kept, [kept]);
      rest = { ...rest, from: kept.to };
    } else {
      const reached = await mergeOneFile(tree, runs, { ...rest, to: kept?.from ?? rest.to }, plan, windows);
      rest = { ...rest, from: reached };
    }
  }
}

/** Returns the key at which to go on. */
async function mergeOneFile(
  tree: Tree,
  runs: readonly Run[],
  range: Range,
  plan: WritePlan,
  windows: Window[],
): Promise<Buffer> {
  const cleared: Range[] = [];
  const pin = tree.hold({ runs, follows: () => false, cleared });
  try {
    const cursor = new MergeCursor(runs, range, false, windows);
    const { file, rest } = await tree.files.write(cursor.next(), cursor, plan);
    const done = { from: range.from, to: rest?.key.toBuffer() ?? range.to };
    const files = file === undefined ? [] : [file];
    const merged = cleared.reduce<Slice[]>((slices, gap) => cut(slices, gap), files.map(wholeSlice));
    tree.files.add(files);
    tree.replaceRange(
      runs.map(({ id }) => id),
      done,
      merged,
    );
    return done.to;
  } catch (error) {
    throw blame(tree.files.directory.path, error);
  } finally {
    tree.release(pin);
  }
}
