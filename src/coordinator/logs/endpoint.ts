import { join } from 'node:path';
import {
  freezeOptions,
  type LogLink,
  type LogListener,
  type LogLocation,
  type LogOptions,
  type LogPage,
} from '../../protocol/link/logs.js';
import { logFolder, type LogIndex } from '../../protocol/logs/log-api.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import { shardFolder } from '../../protocol/shard-api.js';
import { append, appendAll } from './append.js';
import type { OpenLog } from './open-log.js';
import { dropFile, trim } from './pruning.js';
import { readBytes, readPage } from './reads.js';

export class LogEndpoint implements LogLink {
  readonly name: string;
  readonly directory: string;
  readonly options: Readonly<Required<LogOptions>>;
  readonly log: OpenLog;

  constructor(log: OpenLog, options: Required<LogOptions>) {
    this.name = log.named.name;
    this.directory = join(log.engine.path, shardFolder(log.shard.index), logFolder(log.id));
    this.options = freezeOptions(options);
    this.log = log;
  }

  checkUsable(): void {
    this.log.checkUsable();
  }

  checkWritable(): void {
    this.log.checkWritable();
  }

  listen(listener: LogListener): void {
    this.log.listeners.add(listener);
  }

  append(item: Uint8Array): Promise<LogLocation> {
    return append(this, item);
  }

  appendAll(items: readonly Buffer[]): Promise<LogLocation[]> {
    return appendAll(this, items);
  }

  read(location: LogLocation): Promise<Buffer | undefined> {
    return readBytes(this.log, location);
  }

  readPage(from: LogPlace, back: number | undefined): Promise<LogPage> {
    this.log.named.checkUsable();
    return readPage(this.log, from, back);
  }

  files(): Promise<LogIndex[]> {
    return this.log.shard.call((api) => api.logFiles(this.log.id));
  }

  flush(): Promise<void> {
    return this.log.engine.calls.accept(this.log.flush);
  }

  trim(side: 'start' | 'end', place: LogPlace, expected: Buffer): Promise<number> {
    return trim(this.log, side, place, expected);
  }

  dropFile(index: number): Promise<number> {
    return dropFile(this.log, index);
  }

  close(): Promise<void> {
    return this.log.close();
  }

  /** It works on a closed log too. */
  drop(): Promise<void> {
    const { named, engine } = this.log;
    named.checkWritable();
    return engine.calls.accept(() => this.log.drop());
  }
}
