import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { ignore } from '../../protocol/errors.js';
import { ASCII } from '../wire/codecs.js';
import { Inbox, type Addressee } from '../wire/inbox.js';
import { MAX_FRAME_BYTES, readGreeting, ToClient, ToOwner, WIRE_VERSION } from '../wire/messages.js';
import { commits } from '../wire/methods.js';
import { within } from '../within.js';
import { ReadWindow } from './read-window.js';
import { Replies } from './replies.js';
import { ServedTransaction } from './scopes.js';
import { ServedStore, type Host } from './served-store.js';
import { Service } from './service.js';

/** How long an owner waits for its clients. */
export interface Patience {
  /** A client that others may be waiting for is cut off after 8 such times without a sign of life. */
  beatMs: number;
  /** When the owner leaves, reads and iterations have this long to end, and writes that need their callers this long. */
  readsMs: number;
  writesMs: number;
}

export const PATIENCE: Patience = { beatMs: 1000, readsMs: 250, writesMs: 3000 };
const MAX_SILENT_BEATS = 8;

/** One client's connection, from the owner's side. However it ends, all that the client held is given back. */
export class Session implements Addressee {
  readonly store: ServedStore;
  readonly replies: Replies;
  /** Resolves once the connection has ended, and all has been given back. */
  readonly gone: Promise<void>;
  readonly #host: Host;
  readonly #stream: Duplex;
  readonly #inbox: Inbox;
  readonly #window = new ReadWindow(() => this.#inbox.proceed());
  readonly #service: Service;
  #isGreeted = false;
  #silentBeats = 0;

  /** The stream has been sent the owner's greeting. */
  constructor(host: Host, stream: Duplex) {
    this.#host = host;
    this.#stream = stream;
    this.replies = new Replies(stream, () => void this.#cutOff());
    this.store = new ServedStore(host, this.replies.announce);
    this.#service = new Service(host, this.store, this.replies, this.#window);
    this.#inbox = new Inbox(stream, this);
    stream.on('error', ignore).on('drain', () => this.#inbox.proceed());
    stream.on('data', () => (this.#silentBeats = 0));
    this.gone = new Promise((resolve) => stream.once('close', resolve)).then(() => this.#stopAll());
    this.replies.send(ToClient.Ready, 0, ASCII, host.storeId);
  }

  get isOpener(): boolean {
    return this.store.client !== undefined && this.#stream.writable && !this.#stream.readableEnded;
  }

  isBusy(): boolean {
    return !this.#service.isEnding && (this.replies.isCongested || this.#window.isFull());
  }

  take(frame: ByteReader): void {
    if (!this.#isGreeted) {
      if (readGreeting(frame) !== WIRE_VERSION) throw new Malformed('a client has another version');
      this.#isGreeted = true;
      return;
    }
    const type = frame.u8();
    if (type === ToOwner.Call) this.#service.onCall(frame);
    else if (type === ToOwner.More) this.#service.onMore(frame.varint());
    else if (type === ToOwner.Cancel) this.#service.onCancel(frame.varint());
    else if (type === ToOwner.Return) this.replies.onReply(frame.varint(), new ByteReader(frame.bytes()));
    else if (type === ToOwner.Throw) this.replies.onReply(frame.varint(), undefined);
    else if (type !== ToOwner.Pong) throw new Malformed(`a message has the type ${type}`);
    if (this.store.client !== undefined) this.#inbox.maxFrameBytes = MAX_FRAME_BYTES;
  }

  /** A client that holds nothing up may be silent for as long as it likes. */
  onBeat(): void {
    if (this.#service.isEnding || !this.#mayHoldOthers()) this.#silentBeats = 0;
    else if (++this.#silentBeats >= MAX_SILENT_BEATS) void this.#cutOff();
    else this.replies.outbox.send(ToClient.Ping);
  }

  /** Begins no more calls, and lets those under way end, if they do so soon. Transactions will run again. */
  async windDown({ readsMs, writesMs }: Patience): Promise<void> {
    const service = this.#service;
    const releasing = this.#takeNoMore();
    await within(readsMs, service.ended());
    const writes = service.calls.filter(({ kind }) => commits(kind) && kind !== 'longWrite');
    const finishing = service.ended(writes);
    for (const call of service.calls)
      if (call.kind === 'longWrite' || !commits(call.kind)) service.cancel(call);
    await within(writesMs, finishing);
    for (const call of service.calls) service.cancel(call);
    // A run may be waiting for work that only the closing of the engine ends.
    await within(readsMs, releasing);
  }

  /** Sends the last message, once every call that was begun has its answer. Resolves when the system has taken it. */
  async bidFarewell(isFlushed: boolean): Promise<void> {
    await this.#service.ended();
    this.replies.outbox.send(ToClient.Farewell, Number(isFlushed));
    this.replies.outbox.flush();
    await finished(this.#stream.end(), { readable: false }).catch(ignore);
    this.disconnect();
  }

  disconnect(): void {
    this.#stream.destroy();
  }

  #mayHoldOthers(): boolean {
    return (
      this.#service.calls.some(({ dependsOnCaller }) => dependsOnCaller) ||
      this.store.handles.all(ServedTransaction).some(([, { mayHoldOthers }]) => mayHoldOthers)
    );
  }

  #takeNoMore(): Promise<void> {
    this.#service.isEnding = true;
    this.#inbox.proceed();
    return this.store.handles.releaseAll(ServedTransaction);
  }

  async #stopAll(): Promise<void> {
    const service = this.#service;
    void this.#takeNoMore();
    for (const call of service.calls) service.cancel(call);
    await service.ended();
    await this.store.handles.releaseAll();
  }

  /** The client learns what became of each call when it next runs, and then connects again. */
  async #cutOff(): Promise<void> {
    if (this.#service.isEnding) return;
    await this.#stopAll();
    const [flushed] = await Promise.allSettled([this.#host.link.flush()]);
    await this.bidFarewell(flushed.status === 'fulfilled');
  }
}
