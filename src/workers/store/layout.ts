import { join } from 'node:path';
import { shardFolder } from '../../protocol/shard-api.js';

export const MANIFEST = 'shardkeep.manifest';
/** The manifest of a store that is being created or destroyed. It says that the shards hold nothing. */
export const UNFINISHED = 'shardkeep.unfinished';
export const PENDING_MANIFEST = 'shardkeep.manifest.pending';
export const LOCK = 'shardkeep.lock';

export const CHECKPOINT = 'checkpoint';
export const PENDING_CHECKPOINT = 'checkpoint.pending';
export const WAL_FILES = ['wal-0', 'wal-1'] as const;

/** Ends the names of a log file's copy, until that replaces it. */
export const COPY_SUFFIX = '.next';

const LOG_FOLDER = /^log-\d+$/;
const LOG_FILE = /\d\.(dat|idx)(\.next)?$/;
const SHARD_DIRECTORY = /^shard-\d+$/;
const DATA_FILE = /^(blocks|values)-\d+-\d+\.dat$/;
const SHARD_FILES = new Set([LOCK, CHECKPOINT, PENDING_CHECKPOINT, ...WAL_FILES]);
/** What file systems and desktops leave in a directory, besides dotfiles. */
const CLUTTER = new Set([
  'lost+found',
  'thumbs.db',
  'desktop.ini',
  '$recycle.bin',
  'system volume information',
  '@eadir',
]);

export function shardPath(storePath: string, shard: number): string {
  return join(storePath, shardFolder(shard));
}

/** The data files of blocks, and those of the values in tables. */
export type FileFamily = 'blocks' | 'values';

export function dataFileName(family: FileFamily, number: number, generation: number): string {
  return `${family}-${number}-${generation}.dat`;
}

export function isShardDirectory(name: string): boolean {
  return SHARD_DIRECTORY.test(name);
}

export function isDataFile(name: string, family: FileFamily): boolean {
  return DATA_FILE.exec(name)?.[1] === family;
}

export function isLogFolder(name: string): boolean {
  return LOG_FOLDER.test(name);
}

export function isLogFile(name: string): boolean {
  return LOG_FILE.test(name);
}

export function isShardFile(name: string): boolean {
  return SHARD_FILES.has(name) || DATA_FILE.test(name);
}

export function isClutter(name: string): boolean {
  return name.startsWith('.') || CLUTTER.has(name.toLowerCase());
}
