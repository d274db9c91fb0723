import { setImmediate } from 'node:timers';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { KIB, MIB } from '../../protocol/limits.js';
import { GREETING, LENGTH_BYTES, MAX_FRAME_BYTES, WIRE_VERSION } from './messages.js';

/** A frame leaves once it has this much, so that the other side can work while the next is filled. */
const FULL_BYTES = 128 * KIB;
export const FULL_MESSAGES = 96;
/** A larger frame takes the writer's buffer with it. */
const MAX_COPIED_BYTES = MIB;

/** The frame that messages are being added to. It has its bytes once it is complete. */
export interface Frame {
  bytes?: Buffer;
  isSent?: boolean;
}

/** Gathers the messages of a turn of the event loop into frames. */
export class Outbox {
  writer = new ByteWriter();
  frame: Frame = {};
  /** Without it, frames are completed and go nowhere. */
  sink: ((bytes: Buffer) => void) | undefined;
  #messages = 0;
  #isDue = false;

  /** Starts a message, whose fields go to `writer`. Returns where it starts. */
  begin(type: number): number {
    const { writer } = this;
    if (writer.length === 0) writer.skip(LENGTH_BYTES);
    const start = writer.length;
    writer.u8(type);
    return start;
  }

  /** Takes back a message that could not be written. */
  abandon(start: number): void {
    this.writer.length = start;
  }

  /** A message that is too large is refused, and must be abandoned. */
  end(): void {
    const { length } = this.writer;
    if (length > MAX_FRAME_BYTES) {
      const message = 'In a shared store, a call or its result may take at most 1.5 GiB in all. Split it.';
      throw new ShardkeepError('TOO_LARGE', message);
    }
    if (++this.#messages >= FULL_MESSAGES || length >= FULL_BYTES) this.flush();
    else if (!this.#isDue) {
      this.#isDue = true;
      setImmediate(this.#onDue);
    }
  }

  /** Sends a message that has only whole numbers. */
  send(type: number, ...fields: number[]): void {
    this.begin(type);
    for (const field of fields) this.writer.varint(field);
    this.end();
  }

  flush(): void {
    const { writer, frame, sink } = this;
    if (writer.length <= LENGTH_BYTES) return;
    writer.setU32(0, writer.length - LENGTH_BYTES);
    if (writer.length > MAX_COPIED_BYTES) this.writer = new ByteWriter();
    frame.bytes = writer === this.writer ? writer.take() : writer.view();
    frame.isSent = sink !== undefined;
    this.frame = {};
    this.#messages = 0;
    sink?.(frame.bytes);
  }

  readonly #onDue = (): void => {
    this.#isDue = false;
    this.flush();
  };
}

export function frameOf(message: Uint8Array): Buffer {
  const writer = new ByteWriter();
  writer.bytes(message);
  return writer.view();
}

export function greetingFrame(): Buffer {
  const writer = new ByteWriter();
  writer.u8(GREETING);
  writer.u32(WIRE_VERSION);
  return frameOf(writer.view());
}
