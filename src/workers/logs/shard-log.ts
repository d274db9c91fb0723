import { join } from 'node:path';
import { ignore } from '../../protocol/errors.js';
import { logFolder } from '../../protocol/logs/log-api.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { COPY_SUFFIX } from '../store/layout.js';
import { LogFile, type LogFileState } from './log-file.js';
import { fileSalt } from './pieces.js';

export interface LogNaming {
  filePrefix: string;
  filePadding: number;
}

/** One log on its shard: its files, and the work that keeps its folder in line with them. */
export class ShardLog {
  readonly id: number;
  readonly naming: LogNaming;
  readonly folder: string;
  readonly directory: ShardDirectory;
  /** By index, in ascending order. */
  readonly files = new Map<number, LogFile>();
  /** The index that takes appends until it is full. It only grows, and its file need not exist. */
  current = 0;
  stagedCurrent = 0;
  /** Counts the changes that take bytes away, so that a long read can tell that it must start again. */
  prunings = 0;
  /** A finished copy, waiting for the commit that puts it in its file's place. */
  copy: LogFile | undefined;
  /** Files are being renamed, shrunk or removed. No append is staged meanwhile. */
  #tidying: Promise<void> = Promise.resolve();

  constructor(directory: ShardDirectory, id: number, naming: LogNaming) {
    this.directory = directory;
    this.id = id;
    this.naming = naming;
    this.folder = join(directory.path, logFolder(id));
  }

  /** The files that hold something. */
  get visibleFiles(): LogFile[] {
    return [...this.files.values()].filter(({ start, end }) => start < end);
  }

  /** Touches no disk. A copy has other names until it has replaced the original. */
  makeFile(state: LogFileState, isCopy = false): LogFile {
    const { index, generation } = state;
    const stem = join(logFolder(this.id), fileStem(this.naming, index));
    const suffix = isCopy ? COPY_SUFFIX : '';
    return new LogFile(state, fileSalt(this.id, index), [
      this.directory.file(`${stem}.dat${suffix}`, 'LDAT', index, generation),
      this.directory.file(`${stem}.idx${suffix}`, 'LIDX', index, generation),
    ]);
  }

  /** Makes a file's headers and names durable, before anything is logged that relies on them. */
  async establish(file: LogFile, fill?: () => Promise<void>): Promise<void> {
    const { directory } = this;
    const isFirst = this.files.size === 1;
    if (isFirst) directory.disk.makeDirectory(this.folder);
    for (const part of file.parts) part.create();
    await fill?.();
    const syncs = [...file.parts.map((part) => part.sync()), directory.syncNames(this.folder)];
    await Promise.all(isFirst ? [...syncs, directory.syncNames()] : syncs);
  }

  /** Brings a file in line with what is durable about it, soon. If that fails, the next opening does it. */
  tidy(file: LogFile): void {
    this.#tidying = this.#tidying.then(() => this.#tidyNow(file)).catch(ignore);
    this.directory.awaitLater(this.#tidying);
  }

  awaitTidy(): Promise<void> {
    return this.#tidying;
  }

  /** Gives a copy that has replaced a file that file's names. */
  async takeNames(file: LogFile): Promise<void> {
    for (const part of file.parts) {
      if (part.path.endsWith(COPY_SUFFIX)) await part.rename(part.path.slice(0, -COPY_SUFFIX.length));
    }
  }

  async #tidyNow(file: LogFile): Promise<void> {
    const successor = this.files.get(file.index);
    if (successor === file) {
      await this.takeNames(file);
      await file.shrink();
      return;
    }
    for (const part of file.parts) await part.close();
    // The names of a file that a copy has replaced pass to that copy.
    if (successor !== undefined && successor.generation >= file.generation) return;
    for (const part of file.parts) await this.directory.disk.remove(part.path);
  }
}

export function fileStem({ filePrefix, filePadding }: LogNaming, index: number): string {
  return filePrefix + String(index).padStart(filePadding, '0');
}
