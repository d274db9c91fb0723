import { ShardkeepError, toShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { LogEvents, LogLink, LogLocation, LogOptions } from '../../protocol/link/logs.js';
import type { LogIndex } from '../../protocol/logs/log-api.js';
import { MAX_LOG_NUMBER } from '../../protocol/logs/operations.js';
import { TypedEmitter } from '../emitter.js';
import {
  checkConfirmation,
  checkFields,
  checkWholeNumber,
  toBytes,
  type Bytes,
  type Confirmation,
} from '../input.js';
import { JOIN, type Scope } from '../transactions/scope.js';
import { replay, type EntriesOptions, type LogEntry } from './entries.js';
import { Announcer } from './events.js';
import { checkFitsBuffer, toItem } from './items.js';
import { checkLocation } from './location.js';
import { LogTransaction, stageAppend, type PendingAppend } from './transaction.js';

/** A log inside a store's transaction. */
export interface LogView {
  /** `location` can be read once the transaction has committed. */
  append(data: Bytes): PendingAppend;
}

/** A guard against cutting at the wrong place. */
export interface TrimOptions {
  /** The removed bytes that lie next to the cut. */
  expect?: Bytes;
}

/** Items in the order of their appending, in numbered files. */
export class Log extends TypedEmitter<LogEvents> implements AsyncDisposable {
  /** As it was opened, and as `store.list` gives it. */
  readonly name: string;
  /** The folder that holds the numbered files. They are the store's to change. */
  readonly directory: string;
  /** The options in force, with defaults and remembered values filled in. */
  readonly options: Readonly<Required<LogOptions>>;
  readonly #log: LogLink;
  readonly #announcer: Announcer;
  #mayPrune = false;

  /** @internal */
  constructor(log: LogLink) {
    super();
    this.#log = log;
    this.name = log.name;
    this.directory = log.directory;
    this.options = log.options;
    this.#announcer = new Announcer(this, log);
    log.listen(this.#announcer);
  }

  /** Appends land in call order. Empty data is INVALID_ARGUMENT. */
  append(data: Bytes): Promise<LogLocation> {
    try {
      this.#log.checkWritable();
      if (this.options.durability === 'buffered') checkFitsBuffer(data, this.options.maxBufferBytes);
      return this.#log.append(toItem(data));
    } catch (error) {
      return Promise.reject(toShardkeepError(error));
    }
  }

  /** Any byte range of a file, across items too, up to 1 GiB. `undefined` unless all of it is there. */
  async read(location: LogLocation): Promise<Buffer | undefined> {
    this.#log.checkUsable();
    return this.#log.read(checkLocation('location', location));
  }

  /** Whole items in order, after `after` if given. With `follow` it waits for more, and with `reverse` the newest comes first. */
  entries(options: EntriesOptions = {}): AsyncIterable<LogEntry> {
    return replay(this.#log, this.#announcer.tail, options);
  }

  /** The bytes that each file holds: positions `start` to `end`, exclusive. */
  async indexes(): Promise<LogIndex[]> {
    this.#log.checkUsable();
    return this.#log.files();
  }

  /** Its items are invisible until `commit`, which is always durable. */
  transaction(): LogTransaction {
    this.#log.checkWritable();
    return new LogTransaction(this.#log);
  }

  /** Makes every append called before it durable. */
  async flush(): Promise<void> {
    this.#log.checkUsable();
    await this.#log.flush();
  }

  /** Allows `rtrim`, `ltrim` and `dropIndex`, which otherwise fail as READ_ONLY. It lasts until the log is closed. */
  enableOverwrite(): void {
    this.#mayPrune = true;
  }

  /** Forbids pruning again. */
  disableOverwrite(): void {
    this.#mayPrune = false;
  }

  /** Removes from `position` to the end, and returns how many bytes. `expect` must equal the first bytes removed. */
  async rtrim(index: number, position: number, options: TrimOptions = {}): Promise<number> {
    return this.#trim('end', index, position, options);
  }

  /** Removes up to `position`, and returns how many bytes. `expect` must equal the last bytes removed. */
  async ltrim(index: number, position: number, options: TrimOptions = {}): Promise<number> {
    return this.#trim('start', index, position, options);
  }

  /** Deletes a file, and returns how many bytes it held. Its index is never used again. */
  async dropIndex(index: number): Promise<number> {
    return this.#prunable().dropFile(checkIndex(index));
  }

  /** Flushes and emits `stop`; `store.log(name)` starts it again. Safe to repeat. */
  close(): Promise<void> {
    return this.#log.close();
  }

  /** Removes the log with its files. It works on a closed log too. */
  async drop(confirm: Confirmation): Promise<void> {
    checkConfirmation('drop', confirm);
    await this.#log.drop();
  }

  /** Closes the log at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [JOIN](scope: Scope): LogView {
    scope.checkActive();
    const draft = scope.transaction.log(this.#log);
    return {
      append: (data) => {
        scope.checkActive();
        this.#log.checkWritable();
        return stageAppend(draft, data);
      },
    };
  }

  #trim(side: 'start' | 'end', index: number, position: number, options: TrimOptions): Promise<number> {
    const log = this.#prunable();
    if (!Number.isSafeInteger(position)) throw invalid('position', 'a whole number', position);
    const { expect } = checkFields('options', options, ['expect']);
    const expected = Buffer.from(expect === undefined ? [] : toBytes('expect', expect));
    return log.trim(side, { index: checkIndex(index), position }, expected);
  }

  #prunable(): LogLink {
    this.#log.checkWritable();
    if (this.#mayPrune) return this.#log;
    throw new ShardkeepError('READ_ONLY', 'Pruning a log erases data. Call enableOverwrite() first.');
  }
}

function checkIndex(index: number): number {
  return checkWholeNumber('index', index, 0, MAX_LOG_NUMBER);
}
