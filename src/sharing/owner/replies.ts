import type { Duplex } from 'node:stream';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import type { Codec } from '../wire/codecs.js';
import { writeEvent, type Announce } from '../wire/events.js';
import { ToClient } from '../wire/messages.js';
import { Outbox } from '../wire/outbox.js';

/** With this much unread, a client's further calls wait. */
const MAX_UNREAD_BYTES = 8 * MIB;
/** Events cannot wait, so a client that leaves this many more of them unread is cut off. */
const MAX_UNREAD_EVENTS = 100_000;

interface Question {
  asker: object;
  result: Codec<unknown>;
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/** All that the owner says to one client, and the questions that await its reply. */
export class Replies {
  readonly outbox = new Outbox();
  readonly #stream: Duplex;
  readonly #questions = new Map<number, Question>();
  readonly #onOverrun: () => void;
  #lastQuestion = 0;
  #unreadEvents = 0;
  #isOverrun = false;

  /** `onOverrun` must end the session, since the client misses events from then on. */
  constructor(stream: Duplex, onOverrun: () => void) {
    this.#onOverrun = onOverrun;
    this.#stream = stream;
    this.outbox.sink = (bytes) => {
      if (stream.writable) stream.write(bytes);
    };
    stream.on('drain', () => (this.#unreadEvents = 0));
  }

  get isCongested(): boolean {
    return this.#stream.writableLength > MAX_UNREAD_BYTES;
  }

  /** Sends a message about a call, and returns its length. If it throws, nothing was sent. */
  send<Value>(type: number, call: number, codec: Codec<Value>, value: Value, more?: number[]): number {
    const { outbox } = this;
    const start = outbox.begin(type);
    const { writer } = outbox;
    try {
      writer.varint(call);
      if (more !== undefined) for (const field of more) writer.varint(field);
      codec.write(writer, value);
      const length = writer.length - start;
      outbox.end();
      return length;
    } catch (error) {
      outbox.abandon(start);
      throw error;
    }
  }

  readonly announce: Announce = (name, ...args) => {
    if (!this.#isOverrun && this.isCongested && ++this.#unreadEvents > MAX_UNREAD_EVENTS) {
      this.#isOverrun = true;
      // Whoever announces may be going through what the end of a session changes.
      queueMicrotask(this.#onOverrun);
    }
    // The next session cannot tell of a loss that another client has cleared.
    if (this.#isOverrun && name !== 'loss') return;
    this.outbox.begin(ToClient.Event);
    writeEvent(this.outbox.writer, name, args);
    this.outbox.end();
  };

  /** Nobody need await the result. */
  ask<Argument, Result>(
    asker: { id: number },
    callback: number,
    [argument, result]: [Codec<Argument>, Codec<Result>],
    value: Argument,
  ): Promise<Result> {
    const reply = new Promise<Result>((resolve, reject) => {
      const question = ++this.#lastQuestion;
      this.send(ToClient.Ask, asker.id, argument, value, [callback, question]);
      this.#questions.set(question, { asker, result, resolve, reject });
    });
    reply.catch(ignore);
    return reply;
  }

  /** Without a result, the callback has thrown. The client gives its caller the error itself. */
  onReply(id: number, result: ByteReader | undefined): void {
    const question = this.#questions.get(id);
    if (result === undefined) question?.reject(new ShardkeepError('ABORTED', "The caller's function threw."));
    else question?.resolve(question.result.read(result));
    this.#questions.delete(id);
  }

  withdrawQuestions(asker: object, error: Error): void {
    for (const [id, question] of this.#questions) {
      if (question.asker !== asker) continue;
      this.#questions.delete(id);
      question.reject(error);
    }
  }
}
