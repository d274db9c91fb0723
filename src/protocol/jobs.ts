import type { KnownDirectory } from './directories.js';
import type { Step, StepOutcome } from './file-trees/steps.js';
import type { RecordBatch } from './records/batch.js';
import type { Stop } from './stop.js';

/** Copies ranges of one existing file, back to back, into another, and syncs it. */
export interface CopyJob {
  source: string;
  target: string;
  /** Pairs of position and length, in bytes. */
  ranges: number[];
  targetPosition: number;
  totalBytes: number;
}

/** How a collection is written to a file or a stream. */
export type DumpFormat = 'json' | 'ndjson' | 'binary';

/** Encoded records, back to back, and the offset at which each ends. */
export interface PackedRecords {
  bytes: Uint8Array;
  ends: number[];
}

export interface ReadDumpJob {
  /** What to call the source in a message. */
  name: string;
  /** A file to read the next part of, or that part itself. */
  source: { path: string } | { bytes: Uint8Array; isLast: boolean };
  format: DumpFormat | undefined;
  /** What the file's name suggests, for when its contents could be either. */
  hint: DumpFormat | undefined;
  shards: number;
  /** What no two records may share. Each batch comes with a list of those values. */
  uniques: { table: number; fields: readonly string[] }[];
  /** Whatever the step before returned. */
  state: unknown;
}

/** Whether a dump is text or holds stored items, and if so whether the handle that saved them had a schema. */
export type DumpOrigin = 'text' | 'stored' | 'storedWithSchema';

export interface ReadDumpResult {
  origin: DumpOrigin;
  batches: RecordBatch[];
  state: unknown;
  doneBytes: number;
  /** Known only for a file. */
  totalBytes: number | undefined;
  /** How much of a stream the next step should get, at least. */
  nextPartBytes: number;
  isLast: boolean;
}

export interface FormatDumpJob {
  format: DumpFormat;
  /** Whether the handle that saves has one. */
  hasSchema: boolean;
  records: PackedRecords;
  /** How many records came before these. */
  before: number;
  isFirst: boolean;
  isLast: boolean;
  /** Appends the bytes to this file instead of returning them. */
  file: string | undefined;
}

/** A file that is being written, and the one whose place it will take. */
export interface Replacement {
  file: string;
  target: string;
}

/** The bulk work that runs on the jobs pool. A job is short and keeps no state, so any thread can take it. */
export interface Jobs {
  copy(job: CopyJob): Promise<void>;
  readDump(job: ReadDumpJob): Promise<ReadDumpResult>;
  formatDump(job: FormatDumpJob): Promise<Uint8Array>;
  /** Creates an empty file called `name`, beside the one that `path` leads to through any links. */
  beginFile(job: { path: string; name: string }): Promise<Replacement>;
  /** Syncs a file, and gives it the name, the owner and the permissions of another, durably. */
  replaceFile(job: Replacement): Promise<void>;
  removeFile(job: { file: string }): Promise<void>;
  /** Which records pass an encoded test. It may take any time, so it has threads of its own. */
  testRecords(job: { test: Uint8Array; records: PackedRecords }): Promise<boolean[]>;
  treeSteps(steps: Step[]): Promise<StepOutcome[]>;
}

export type JobName = keyof Jobs;
export type JobInput<Name extends JobName> = Parameters<Jobs[Name]>[0];
export type JobOutput<Name extends JobName> = Awaited<ReturnType<Jobs[Name]>>;
/** Where a job's paths lead. */
export interface JobSite {
  /** The store's directory, and a backup's. */
  directories: KnownDirectory[];
  /** One of the shards' folders. While the store's directory has it, the contents have not been exchanged. */
  witness: KnownDirectory;
}

/** `stop` ends the job's thread. */
export type RunJob = <Name extends JobName>(
  name: Name,
  input: JobInput<Name>,
  stop?: Stop,
) => Promise<JobOutput<Name>>;
