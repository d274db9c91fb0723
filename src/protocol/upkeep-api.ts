import type { LogPlace } from './logs/operations.js';
import type { Committed, RecoveredShard, ShardSettings } from './settings.js';
import type { RawKey, RawRange } from './tables/keys.js';

/** Something that is damaged, or has been lost. */
export interface Problem {
  /** The path of the file in which it lies, or that is missing. */
  file: string;
  /** What is wrong, for people to read. The wording may change. */
  message: string;
  /** The block key, or the name and key of the entry, where known. */
  key?: string;
  /** For a damaged page: the keys or record ids that it may have held. `key` is then the name alone. */
  range?: Partial<Record<'gt' | 'gte' | 'lt' | 'lte', string>>;
}

/** What a recovery gave up, and the copies that it made of the damaged files. */
export interface RecoveryReport {
  /** Empty if everything could be kept. */
  lost: Problem[];
  /** Paths under the store's `quarantine` folder, which is yours to remove. */
  quarantinedFiles: string[];
}

/** A problem as a shard sees it. It names at most one thing that is damaged. */
export interface Damage {
  file: string;
  message: string;
  block?: string;
  entry?: { table: number; key: RawKey; version: number };
  /** It lies in a sorted file, or in a count. `range` is then there if entries that count are among the damaged. */
  isInTables?: true;
  range?: RawRange & { table: number };
  items?: LogPlace & { log: number; size: number };
}

/** What making closed shards fit to open has cost. `lost` has the commits. */
export interface SalvageReport extends RecoveryReport {
  lostPages: Damage[];
}

export interface TaskStep {
  doneBytes: number;
  damage: Damage[];
  isLast: boolean;
}

export interface SalvageRequest {
  settings: ShardSettings;
  /** The folder for copies of damaged files. */
  quarantine: string;
  /** As for `resume`. */
  committed: Committed;
  /** A group of this shard's WAL that another knows to have been durable. */
  witnessedGroup: number;
}

/** Long work on an open shard. The facade numbers each task, takes it a short step at a time, and always ends it. */
export interface UpkeepApi {
  /** Checks everything, or the data file with this number, or with `ALL_FILES` every data file of blocks. */
  beginInspection(task: number, dataFile?: number): void;
  /** Captures the shard behind every commit that was sent earlier, and ahead of every later one. Returns its size. */
  beginBackup(task: number, destination: ShardSettings): Promise<{ logBytes: number; totalBytes: number }>;
  step(task: number): Promise<TaskStep>;
  endTask(task: number): Promise<void>;

  /** Copies files into the quarantine, with a list of what is about to be given up. Returns the copies. */
  setAside(quarantine: string, damage: Damage[]): Promise<string[]>;
  /** Marks the damaged pieces of a log file as lost. False if its list of pieces is beyond that. */
  giveUpPieces(log: number, index: number): Promise<boolean>;
  /** The tables and logs that are there, whether or not they have a name. */
  contents(): { tables: number[]; logs: { log: number; filePrefix: string; filePadding: number }[] };
}

/** The calls that make a damaged shard fit to open, in call order. */
export interface SalvageApi {
  /** If the shard is open and its checkpoint or WAL is damaged, saves what it holds in memory. Returns the files set aside. */
  rescue(quarantine: string): Promise<string[]>;
  /** Keeps the shard's lock. */
  closeForSalvage(): Promise<void>;
  /** What is left of the shard's promises. It changes nothing. */
  survey(settings: ShardSettings, witnessedGroup: number): Promise<RecoveredShard>;
  salvage(request: SalvageRequest): Promise<SalvageReport>;
}
