import type { Duplex } from 'node:stream';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ignore } from '../../protocol/errors.js';
import { ASCII } from '../wire/codecs.js';
import { readEvent, type EventListeners } from '../wire/events.js';
import { Inbox, type Addressee } from '../wire/inbox.js';
import { MAX_FRAME_BYTES, readGreeting, ToClient, ToOwner, WIRE_VERSION } from '../wire/messages.js';
import { frameOf, greetingFrame } from '../wire/outbox.js';
import type { PendingCalls } from './pending-calls.js';

/** A connection to an owner, or to an opener that may become one. */
export class Connection implements Addressee {
  /** The other side's version, and then its store's id. Each is `undefined` if the connection ends first. */
  readonly greeted: Promise<number | undefined>;
  readonly ready: Promise<string | undefined>;
  readonly closed: Promise<void>;
  /** Set once the owner has said that all is answered. */
  farewell: { isFlushed: boolean } | undefined;
  readonly stream: Duplex;
  readonly #inbox: Inbox;
  readonly #calls: PendingCalls;
  readonly #listeners: EventListeners;
  #version: number | undefined;
  #onGreeting: (version: number | undefined) => void = ignore;
  #onReady: (storeId: string | undefined) => void = ignore;

  constructor(stream: Duplex, calls: PendingCalls, listeners: EventListeners) {
    this.stream = stream;
    this.#calls = calls;
    this.#listeners = listeners;
    this.#inbox = new Inbox(stream, this);
    this.greeted = new Promise((resolve) => (this.#onGreeting = resolve));
    this.ready = new Promise((resolve) => (this.#onReady = resolve));
    this.closed = new Promise((resolve) => stream.once('close', () => resolve()));
    void this.closed.then(() => {
      this.#onGreeting(undefined);
      this.#onReady(undefined);
    });
    stream.on('error', ignore).on('end', () => stream.destroy());
    this.write(greetingFrame());
  }

  readonly write = (frame: Buffer): void => {
    if (this.stream.writable) this.stream.write(frame);
  };

  take(frame: ByteReader): void {
    if (this.#version === undefined) {
      this.#onGreeting((this.#version = readGreeting(frame)));
      if (this.#version !== WIRE_VERSION) this.stream.destroy();
      return;
    }
    const type = frame.u8();
    if (type === ToClient.Ready) {
      frame.varint();
      this.#inbox.maxFrameBytes = MAX_FRAME_BYTES;
      this.#onReady(ASCII.read(frame));
    } else if (type === ToClient.Event) readEvent(frame, this.#listeners);
    else if (type === ToClient.Ping) this.write(frameOf(Uint8Array.of(ToOwner.Pong)));
    else if (type === ToClient.Farewell) {
      this.farewell = { isFlushed: frame.varint() === 1 };
      this.stream.destroy();
    } else this.#calls.take(type, frame);
  }
}
