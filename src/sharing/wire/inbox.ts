import type { Readable } from 'node:stream';
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { LENGTH_BYTES, MAX_EARLY_FRAME_BYTES } from './messages.js';

export interface Addressee {
  /** Reads one whole message. It may keep views of the frame. If it throws, the connection is ended. */
  take(frame: ByteReader): void;
  /** While this holds, messages stay unread, until `proceed` is called. */
  isBusy?(): boolean;
}

/** Cuts what arrives into frames, and hands over their messages in order. */
export class Inbox {
  maxFrameBytes = MAX_EARLY_FRAME_BYTES;
  /** Why it has ended the connection, if it has. */
  fault: unknown;
  readonly #stream: Readable;
  readonly #addressee: Addressee;
  /** Memory is taken as bytes arrive, whatever length a frame claims. */
  readonly #chunks: Buffer[] = [];
  #bytes = 0;
  #frame: ByteReader | undefined;
  #isPaused = false;
  #isReading = false;

  constructor(stream: Readable, addressee: Addressee) {
    this.#stream = stream;
    this.#addressee = addressee;
    stream.on('data', (chunk: Buffer) => {
      this.#chunks.push(chunk);
      this.#bytes += chunk.length;
      this.#read();
    });
  }

  proceed(): void {
    if (this.#isPaused) this.#read();
  }

  #read(): void {
    if (this.#isReading) return;
    this.#isReading = true;
    try {
      const isPaused = !this.#handOver();
      if (isPaused !== this.#isPaused) this.#stream[isPaused ? 'pause' : 'resume']();
      this.#isPaused = isPaused;
    } catch (error) {
      this.fault = error;
      this.#stream.destroy();
    } finally {
      this.#isReading = false;
    }
  }

  /** False if messages are left. */
  #handOver(): boolean {
    while (!this.#stream.destroyed) {
      if (this.#frame?.done !== false) this.#frame = this.#nextFrame();
      if (this.#frame === undefined) break;
      if (this.#addressee.isBusy?.() === true) return false;
      this.#addressee.take(this.#frame);
    }
    return true;
  }

  #nextFrame(): ByteReader | undefined {
    if (this.#bytes < LENGTH_BYTES) return undefined;
    const length = this.#joined(LENGTH_BYTES).readUInt32LE(0);
    if (length === 0 || length > this.maxFrameBytes)
      throw new Malformed(`a frame claims to have ${length} bytes`);
    const end = LENGTH_BYTES + length;
    if (this.#bytes < end) return undefined;
    const bytes = this.#joined(end);
    if (bytes.length === end) this.#chunks.shift();
    else this.#chunks[0] = bytes.subarray(end);
    this.#bytes -= end;
    return new ByteReader(bytes.subarray(LENGTH_BYTES, end));
  }

  /** Makes the first chunk at least this long, and returns it. */
  #joined(length: number): Buffer {
    const chunks = this.#chunks;
    let count = 1;
    for (let total = chunks[0].length; total < length; count++) total += chunks[count].length;
    if (count > 1) chunks.unshift(Buffer.concat(chunks.splice(0, count)));
    return chunks[0];
  }
}
