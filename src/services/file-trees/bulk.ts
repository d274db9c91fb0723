// Copies and removals of any size, in short steps.
import { join } from 'node:path';
import { allOrFirstFailure } from '../../coordinator/engine/all-or-first-failure.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { childPath, fullPath, type Place } from '../../protocol/file-trees/places.js';
import { changedMeanwhile, missing, wrongKind } from '../../protocol/file-trees/refusals.js';
import { isSameStamp, type Entry, type PartialCopy } from '../../protocol/file-trees/steps.js';
import type { Stop } from '../../protocol/stop.js';
import { inSlices, mapInSlices } from './slices.js';
import type { StepQueue } from './step-queue.js';
import { walk } from './walk.js';

const PATHS_PER_STEP = 128;

/** All that there is to copy. Each entry is named by its path from `place`, and follows its folder. */
export interface Survey {
  place: Place;
  entries: Entry[];
  totalBytes: number;
}

/** Refuses what could not be copied whole. Sockets, pipes and devices hold no data, and may be left out instead. */
export async function survey(
  steps: StepQueue,
  place: Place,
  stop: Stop | undefined,
  specials: 'refuse' | 'skip' = 'refuse',
): Promise<Survey> {
  const result: Survey = { place, entries: [], totalBytes: 0 };
  const note = (entry: Entry): void => {
    if (entry.kind !== 'other') result.entries.push(entry);
    else if (specials === 'refuse') throw wrongKind(join(fullPath(place), entry.name), entry.kind, 'file');
    if (entry.kind === 'file') result.totalBytes += entry.size;
  };
  const status = await steps.run('look', { place });
  if (status === undefined) throw missing(fullPath(place));
  note({ ...status, name: '' });
  if (status.kind !== 'directory') return result;

  for await (const listings of walk(steps, { root: fullPath(place), path: '' }, { stop })) {
    for (const { folder, entries, problem, foreignName } of listings) {
      if (problem !== undefined) throw new ShardkeepError('IO', problem);
      if (foreignName !== undefined) {
        const path = join(fullPath(place), folder, foreignName);
        throw new ShardkeepError('INVALID_ARGUMENT', `The name of ${path} is not UTF-8. Rename it first.`);
      }
      for (const entry of entries) note({ ...entry, name: childPath(folder, entry.name) });
    }
  }
  return result;
}

/** An original may be removed only if no other program has touched it since it was copied. */
export async function checkUnchanged(steps: StepQueue, before: Survey, stop?: Stop): Promise<void> {
  const { entries } = await survey(steps, before.place, stop);
  if (entries.length !== before.entries.length) throw changedMeanwhile(fullPath(before.place));
  await inSlices(entries.entries(), ([index, entry]) => {
    const was = before.entries[index];
    if (was.name === entry.name && was.kind === entry.kind && isSameStamp(was, entry)) return;
    throw changedMeanwhile(join(fullPath(before.place), entry.name));
  });
}

/** Makes a copy that is durable but for its own name. */
export async function copy(
  steps: StepQueue,
  { place: from, entries }: Survey,
  to: Place,
  stop: Stop | undefined,
  onBytes: (bytes: number) => void,
): Promise<void> {
  let partial: PartialCopy | undefined;
  for (let done = 0; done < entries.length;) {
    stop?.throwIfAborted();
    const paths = entries.slice(done, done + PATHS_PER_STEP).map(({ name }) => name);
    const result = await steps.run('copySome', { from, to, paths, partial });
    done += result.count;
    partial = result.partial;
    onBytes(result.bytes);
  }
  const folders = await mapInSlices(entries, ({ name, kind }) => (kind === 'directory' ? name : undefined));
  while (folders.length > 0) {
    stop?.throwIfAborted();
    await steps.run('sealFolders', { from, to, paths: folders.splice(-PATHS_PER_STEP).reverse() });
  }
  stop?.throwIfAborted();
}

/** Durably removes whatever is at each place, if anything. */
export async function removeAll(steps: StepQueue, places: readonly Place[], stop?: Stop): Promise<void> {
  const remove = async (place: Place): Promise<void> => {
    do stop?.throwIfAborted();
    while (!(await steps.run('removeSome', { place })));
  };
  for (let start = 0; start < places.length; start += PATHS_PER_STEP) {
    await allOrFirstFailure(places.slice(start, start + PATHS_PER_STEP).map(remove));
  }
}
