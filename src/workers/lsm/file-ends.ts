import type { Tuning } from '../host.js';
import type { WritePlan } from './filling.js';

/** Positions in a file are 32 bits. */
const MAX_FILE_BYTES = 2 ** 30;
/** A large run is cut into about this many files, which keeps the open files few. */
const FILES_PER_RUN = 16;

/** The share of all live data that a table has, from 0 to 1. */
export type ShareOf = (table: number) => number;

export function fileBytesFor(runBytes: number, { sortedFileBytes }: Tuning): number {
  return Math.min(MAX_FILE_BYTES, Math.max(sortedFileBytes, runBytes / FILES_PER_RUN));
}

/**
 * Where the files of a run end. Small tables share files. A large one gets its own, so that dropping it gives
 * space back at once, and a merge can keep the files of one that only grows at its end.
 */
export function fileEnds(runBytes: number, shareOf: ShareOf, tuning: Tuning): WritePlan['endsBefore'] {
  const maxBytes = fileBytesFor(runBytes, tuning);
  let lastTable = -1;
  return ({ key: { table } }, fileBytes) => {
    const isNewTable = table !== lastTable;
    lastTable = table;
    return (
      fileBytes >= maxBytes ||
      (isNewTable && Math.max(fileBytes, shareOf(table) * runBytes) >= tuning.ownFileBytes)
    );
  };
}
