// The handles of logs.
import { ignore } from '../../protocol/errors.js';
import {
  closedLog,
  freezeOptions,
  type Cut,
  type LogEvents,
  type LogLink,
  type LogListener,
  type LogLocation,
  type LogOptions,
  type LogPage,
  type Reused,
} from '../../protocol/link/logs.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import type { Binding, OpenedLog } from '../wire/apis.js';
import { RemoteNamed } from './named.js';
import { stubsOf, type Sender } from './stubs.js';

function later(a: LogPlace, b: LogPlace | undefined): LogPlace {
  return b === undefined || a.index > b.index || (a.index === b.index && a.position > b.position) ? a : b;
}

/** A log's handle. It outlasts each life of the log in this opener. */
export class RemoteLogName extends RemoteNamed {
  readonly kind = 'log';
  readonly calls = stubsOf(this.context.line, 'log', this);
  /** The latest. It is set as soon as the handle is made. */
  life!: RemoteLog;

  drop(): Promise<void> {
    this.checkWritable();
    return this.dropWith(this.calls.drop).finally(() => this.isDropped && this.life.stop());
  }

  async reopen(sender: Sender, binding: Binding): Promise<void> {
    // Another opener may have changed what is remembered since.
    const options = { ...this.life.options, maxFileSize: undefined, retention: undefined };
    this.life.catchUp((await stubsOf(sender, 'store').log(binding, options)).cuts);
    if (this.life.hasStopped) await stubsOf(sender, 'log', this).leave();
  }
}

/** A log in one opener, from its `start` to its `stop`. Closing it closes it for nobody else. */
export class RemoteLog implements LogLink {
  readonly name: string;
  readonly directory: string;
  readonly options: Readonly<Required<LogOptions>>;
  readonly named: RemoteLogName;
  closing: Promise<void> | undefined;
  hasStopped = false;
  #listener: LogListener | undefined;
  /** Where the items began that were not durable when this opener last read, and how far they are known to be since. */
  #unflushed: LogPlace | undefined;
  #flushedEnd: LogPlace | undefined;
  /** Its readers have heard of every cut up to this one. */
  #lastCut: number;
  /** False from the end of a session until the next has said which cuts there are. */
  #isCaughtUp = true;

  constructor(named: RemoteLogName, { directory, options, cuts }: OpenedLog) {
    this.#lastCut = cuts.at(-1)?.number ?? 0;
    this.name = named.name;
    this.directory = directory;
    this.options = freezeOptions(options);
    this.named = named;
  }

  checkUsable(): void {
    this.named.checkUsable();
    if (this.closing !== undefined) throw closedLog(this.name);
  }

  checkWritable(): void {
    this.checkUsable();
    this.named.checkWritable();
  }

  listen(listener: LogListener): void {
    this.#listener = listener;
  }

  expect(isExpecting: boolean): void {
    this.named.context.line.expect(isExpecting ? 1 : -1);
  }

  append(item: Uint8Array): Promise<LogLocation> {
    return this.named.calls.append(item);
  }

  appendAll(items: readonly Buffer[]): Promise<LogLocation[]> {
    return this.named.calls.appendAll(items);
  }

  read(location: LogLocation): Promise<Buffer | undefined> {
    return this.named.calls.read(location);
  }

  async readPage(from: LogPlace, back: number | undefined): Promise<LogPage> {
    this.named.checkUsable();
    const page = await this.named.calls.readPage(from, back);
    this.#unflushed = page.unflushed;
    return page;
  }

  files(): ReturnType<LogLink['files']> {
    return this.named.calls.files();
  }

  flush(): Promise<void> {
    const { context, calls, handle } = this.named;
    return context.buffered.flush(calls.flush, handle);
  }

  trim(side: 'start' | 'end', place: LogPlace, expected: Buffer): Promise<number> {
    return this.named.calls.trim(side, place, expected);
  }

  dropFile(index: number): Promise<number> {
    return this.named.calls.dropFile(index);
  }

  drop(): Promise<void> {
    return this.named.drop();
  }

  close(): Promise<void> {
    const { context, calls } = this.named;
    // A store that is closing flushes its logs itself.
    const flushed = (): Promise<void> =>
      context.calls.closed ? context.close() : context.calls.accept(() => this.flush());
    return (this.closing ??= flushed().finally(() => {
      if (!this.hasStopped) calls.leave().catch(ignore);
      this.stop();
    }));
  }

  stop(): void {
    if (this.hasStopped) return;
    this.closing ??= Promise.resolve();
    this.hear('stop', { timestamp: Date.now() });
    this.hasStopped = true;
  }

  hear<Name extends keyof LogEvents>(name: Name, ...args: LogEvents[Name]): void {
    if (!this.hasStopped) this.#listener?.hear(name, ...args);
  }

  onWrite(event: LogEvents['write'][0]): void {
    this.#flushedEnd = { index: event.index, position: event.position + event.size };
    this.hear('write', event);
  }

  onChanged(): void {
    this.#listener?.changed();
  }

  onPruned(reused: Reused | undefined): void {
    if (reused !== undefined) this.#flushedEnd = undefined;
    if (this.#isCaughtUp) this.#lastCut = Math.max(this.#lastCut, reused?.cut ?? 0);
    this.#listener?.pruned(reused);
  }

  /** Tells the readers of the cuts that were made between two sessions. If not all are known, they start over. */
  catchUp(cuts: Cut[]): void {
    const missed = cuts.filter(({ number }) => number > this.#lastCut);
    this.#isCaughtUp = true;
    if (missed.length === 0) return;
    if (missed[0].number > this.#lastCut + 1)
      this.onPruned({ from: { index: 0, position: 0 }, lastIndex: Infinity });
    for (const { number, ...from } of missed) {
      this.onPruned({ from, lastIndex: from.index });
      this.#lastCut = number;
    }
  }

  /** Readers that have been given items which may be lost go back, and may see some twice. */
  onSessionEnd(isFlushed: boolean): void {
    const from = isFlushed ? undefined : this.#unflushed && later(this.#unflushed, this.#flushedEnd);
    this.#unflushed = this.#flushedEnd = undefined;
    this.#isCaughtUp = false;
    if (from !== undefined) this.onPruned({ from, lastIndex: Infinity });
    this.onChanged();
  }
}
