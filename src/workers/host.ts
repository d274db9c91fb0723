import { KIB, MIB } from '../protocol/limits.js';
import type { Disk } from './disk/disk.js';

/** Sizes and delays that trade speed against space. None affects the format or safety. */
export interface Tuning {
  /** A checkpoint is due after this many logged bytes, or twice the last checkpoint's size if that is more. */
  checkpointBytes: number;
  /** A released WAL file is cut back to this length. */
  keptWalBytes: number;
  /** WAL space that other commits leave alone, so that blocks and keys can still be removed on a full disk. */
  freeingBytes: number;
  /** Commits wait while the next WAL group is this large. */
  maxGroupBytes: number;
  /** The values of a commit ride in the WAL when together they are no larger than this. */
  inlineBytes: number;
  /** How much one compaction job copies. */
  compactionStepBytes: number;
  /** The shards together leave this much dead data in their sorted files, and as much in their files of large values. */
  reclaimBytes: number;
  /** The shards together keep this much WAL when the store is closed. */
  closedWalBytes: number;
  /** A table's value of up to this size lies in a page beside its key. A larger one is a block. */
  pagedValueBytes: number;
  pageBytes: number;
  /** A merge writes files of at least this size. */
  sortedFileBytes: number;
  /** A table that takes this much of a run gets files of its own. */
  ownFileBytes: number;
  /** A checkpoint holds a write buffer of up to this size, and has a larger one flushed. */
  carriedBytes: number;
  /** By default it follows from `memoryBytes`. */
  writeBufferBytes?: number;
  /** A shard keeps this many bytes of changes for one watcher, and eight times as many for all. */
  feedBytes: number;
  /** A shard keeps about this many files open, or fewer if the process may have few. */
  openFiles: number;
  /** How many files the process may have open. */
  descriptorLimit: number;
  /** How many cores' worth of time the process may use. */
  cpuQuota: () => number;
  /** How long a transaction's outcome may wait for other commits to share its sync. */
  outcomeDelayMs: number;
  /** A shard that has logged nothing for this long tidies up. */
  idleMs: number;
}

export const DEFAULT_TUNING: Tuning = {
  checkpointBytes: 12 * MIB,
  keptWalBytes: 15 * MIB,
  freeingBytes: 256 * KIB,
  maxGroupBytes: 4 * MIB,
  inlineBytes: 64 * KIB,
  compactionStepBytes: 8 * MIB,
  reclaimBytes: 1.5 * MIB,
  closedWalBytes: 4 * MIB,
  pagedValueBytes: 8 * KIB,
  pageBytes: 4 * KIB,
  sortedFileBytes: 32 * MIB,
  ownFileBytes: MIB,
  carriedBytes: 32 * KIB,
  feedBytes: 32 * MIB,
  openFiles: 64,
  descriptorLimit: Infinity,
  cpuQuota: () => Infinity,
  outcomeDelayMs: 10,
  idleMs: 250,
};

/** What a shard takes from its surroundings. The crash simulator supplies its own. */
export interface Host {
  disk: Disk;
  tuning: Tuning;
  /** The wall clock, in whole milliseconds since 1970. */
  now: () => number;
  /** Runs a task once the wall clock has reached `time`. Returns a function that cancels it. */
  at(time: number, task: () => void): () => void;
  /** Returns a function that cancels the task. */
  after(delayMs: number, task: () => void): () => void;
  /** Runs a task again and again, for as long as the thread lives. Returns a function that runs it if it is overdue. */
  every(intervalMs: number, task: () => void): () => void;
}
