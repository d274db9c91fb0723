import type { KnownDirectory } from './directories.js';
import type { AnyDumpFormat, LoadNotice, ReadOptions, SavedFormat, WriteOptions } from './dump-formats.js';
import type { Step, StepOutcome } from './file-trees/steps.js';
import type { RecordBatch } from './records/batch.js';
import type { Stop } from './stop.js';

export type { DumpFormat } from './dump-formats.js';

/** Copies ranges of one existing file, back to back, into another, and syncs it. */
export interface CopyJob {
  source: string;
  target: string;
  /** Pairs of position and length, in bytes. */
  ranges: number[];
  targetPosition: number;
  totalBytes: number;
}

/** Encoded records, back to back, and the offset at which each ends. */
export interface PackedRecords {
  bytes: Uint8Array;
  ends: number[];
}

export interface FilePart {
  bytes: Uint8Array;
  size: number;
  /** Changes when the file does. */
  identity: string;
}

export interface ReadDumpJob {
  /** What to call the source in a message. */
  name: string;
  /** The next part, decompressed. The first decides the format, so it is a mebibyte or all that there is. */
  source: { bytes: Uint8Array; isLast: boolean };
  options: ReadOptions;
  /** What the file's name suggests, for when its contents could be either. */
  hint: AnyDumpFormat | undefined;
  wantsNotices: boolean;
  shards: number;
  /** What no two records may share. Each batch comes with a list of those values. */
  uniques: { table: number; fields: readonly string[] }[];
  /** Whatever the step before returned. */
  state: unknown;
  /** What `markReplaced` has made of the survey's ids. */
  replaced?: Uint8Array;
}

/** Whether a dump is text or holds stored items, and if so whether the handle that saved them had a schema. */
export type DumpOrigin = 'text' | 'stored' | 'storedWithSchema';

/** The `_id` on each line of a part, in lists. Equal ids are always in the list of the same number. */
export interface LineIds {
  lists: PackedRecords;
  lastLine: number;
}

export interface ReadDumpResult {
  origin: DumpOrigin;
  batches: RecordBatch[];
  /** On which line each of their records starts. A binary dump has none. */
  lines: Float64Array;
  notices: LoadNotice[];
  /** While the lines are NeDB's, or may be. */
  ids: LineIds | undefined;
  /** This pass only looks the dump over. After its last part, the dump is wanted again from its start. */
  isSurvey: boolean;
  state: unknown;
  /** How much the next step should get, at least. With 0 it has enough left over, and must get nothing new. */
  nextPartBytes: number;
}

export interface FormatDumpJob {
  format: SavedFormat;
  options: WriteOptions;
  /** Whether the handle that saves has one. */
  hasSchema: boolean;
  records: PackedRecords;
  /** How many records came before these. */
  before: number;
  isFirst: boolean;
  isLast: boolean;
  /** Whatever the step before returned. */
  state: unknown;
  /** Appends the bytes to this file instead of returning them. */
  file: string | undefined;
}

/** A CSV column that some records need. With `isEmpty` none of them has a value for it. */
export interface FoundColumn {
  name: string;
  isEmpty: boolean;
}

/** A file that is being written, and the one whose place it will take. */
export interface Replacement {
  file: string;
  target: string;
}

/** The bulk work that runs on the jobs pool. A job is short and keeps no state, so any thread can take it. */
export interface Jobs {
  copy(job: CopyJob): Promise<void>;
  readPart(job: { path: string; position: number; maxBytes: number }): Promise<FilePart>;
  readDump(job: ReadDumpJob): Promise<ReadDumpResult>;
  /**
   * Takes all of one list of `LineIds`. In `replaced`, which is shared memory, it sets the bit of each line
   * whose id comes again. Returns the first line that repeats an id.
   */
  markReplaced(job: { ids: Uint8Array; replaced: Uint8Array }): Promise<number | undefined>;
  /** The first call creates the file, for its user alone to read. */
  appendScratch(job: { file: string; bytes: Uint8Array; isFirst: boolean }): Promise<void>;
  findColumns(job: Pick<FormatDumpJob, 'records' | 'before'>): Promise<FoundColumn[]>;
  formatDump(job: FormatDumpJob): Promise<{ bytes: Uint8Array; state: unknown }>;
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
