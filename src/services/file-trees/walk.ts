import { ignore } from '../../protocol/errors.js';
import { childPath, type Place } from '../../protocol/file-trees/places.js';
import type { Listing, StepOutput, Unread } from '../../protocol/file-trees/steps.js';
import type { Stop } from '../../protocol/stop.js';
import type { StepQueue } from './step-queue.js';

const FOLDERS_PER_STEP = 250;

/** Lists a folder level by level, in name order, a batch at a time. A large folder comes in several listings. */
export async function* walk(
  steps: StepQueue,
  { root, path }: Place,
  { recursive = true, stop }: { recursive?: boolean; stop?: Stop | undefined },
): AsyncGenerator<Listing[]> {
  const found: Unread[] = [{ folder: path }];
  let taken = 0;
  let unread: Unread[] = [];
  const readMore = (): Promise<StepOutput<'walk'>> | undefined => {
    while (unread.length < FOLDERS_PER_STEP && taken < found.length) unread.push(found[taken++]);
    if (unread.length === 0) return undefined;
    // Names that have been listed fill a step by themselves.
    return steps.run('walk', { root, unread: unread.slice(0, unread[0].names ? 1 : FOLDERS_PER_STEP) });
  };

  let reading = readMore();
  try {
    while (reading !== undefined) {
      const { listingsJson, rest } = await reading;
      const listings = JSON.parse(listingsJson) as Listing[];
      stop?.throwIfAborted();
      unread = [...rest, ...unread.slice(listings.length)];
      for (const { folder, entries } of recursive ? listings : []) {
        for (const { name, kind } of entries) {
          if (kind === 'directory') found.push({ folder: childPath(folder, name) });
        }
      }
      // The pool reads on while the caller works through this batch.
      reading = readMore();
      reading?.catch(ignore);
      yield listings;
    }
  } finally {
    await reading?.catch(ignore);
  }
}
