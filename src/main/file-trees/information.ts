import { TICKS_PER_MS, type Status } from '../../protocol/file-trees/steps.js';
import { checkChoice } from '../input.js';
import { extensionOf } from './ids.js';

/** Each is 1000 times the one before. */
export type FileSizeUnit = 'B' | 'kB' | 'MB' | 'GB' | 'TB' | 'PB';

/** Base 1000, in the largest unit that leaves `value` at least 1. */
export interface FileSize {
  /** Exact, whatever the unit. */
  bytes: number;
  /** In `unit`, and not rounded: 1.5 for 1500 bytes. */
  value: number;
  /** `B` for an empty file. */
  unit: FileSizeUnit;
  /** The same size in another unit, not rounded. */
  as(unit: FileSizeUnit): number;
}

/** A moment, in whole seconds. */
export interface FileTime {
  /** Since 1970, rounded down. */
  unixSeconds: number;
  /** As of the call to `info`. 0 for a time in the future. */
  secondsAgo: number;
}

/** What the file system says of an item. A time that it does not keep is `undefined`. */
export interface FileInformation {
  /** A symbolic link counts as a file. */
  kind: 'file' | 'directory';
  /** Without the extension. */
  name: string;
  /** Without the dot. A folder has none. */
  extension: string | undefined;
  /** Of a folder, that of its own entry and not of its contents. */
  size: FileSize;
  /** Not every file system keeps it. */
  created: FileTime | undefined;
  /** Many systems update it rarely, or never. */
  accessed: FileTime | undefined;
  /** When the contents last changed. */
  modified: FileTime | undefined;
}

const UNITS: readonly FileSizeUnit[] = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];

class Size implements FileSize {
  bytes: number;
  value: number;
  unit: FileSizeUnit;

  constructor(bytes: number) {
    this.bytes = bytes;
    this.unit = UNITS.findLast((unit) => this.as(unit) >= 1) ?? 'B';
    this.value = this.as(this.unit);
  }

  as(unit: FileSizeUnit): number {
    checkChoice('unit', unit, UNITS);
    return this.bytes / 1000 ** UNITS.indexOf(unit);
  }
}

function toTime(ms: number): FileTime {
  return {
    unixSeconds: Math.floor(ms / 1000),
    secondsAgo: Math.max(0, Math.floor((Date.now() - ms) / 1000)),
  };
}

export function toInformation(name: string, status: Status): FileInformation {
  const kind = status.kind === 'directory' ? 'directory' : 'file';
  const extension = kind === 'file' ? extensionOf(name) : undefined;
  return {
    kind,
    name: extension === undefined ? name : name.slice(0, -extension.length - 1),
    extension,
    size: new Size(status.size),
    created: status.createdMs === 0 ? undefined : toTime(status.createdMs),
    accessed: toTime(status.accessedMs),
    modified: toTime(status.modified / TICKS_PER_MS),
  };
}
