import { allocateResult } from './allocate-result.js';
import { ByteReader, Malformed } from './byte-reader.js';
import { ByteWriter } from './byte-writer.js';
import { copyBytes } from './copy-bytes.js';
import { KIB, MIB } from './limits.js';

/** A result of this size or more is read into the buffer that the caller gets, which is transferred beside its frame. */
const ATTACHMENT_BYTES = 128 * KIB;
const ATTACHED = 0xffff_ffff;

/** A view is borrowed, and copied into the frame. An `ArrayBuffer` is given away, and transferred. */
export type Payload = Uint8Array | ArrayBuffer;

/** An uninitialised buffer that shares its memory with nothing, and so may be transferred. */
export function allocateTransferable(byteLength: number): Buffer<ArrayBuffer> {
  return Buffer.allocUnsafeSlow(byteLength);
}

/** An uninitialised buffer for a value that is read before its answer is written, and then goes to `FrameWriter.answer`. */
export function allocateAnswer(byteLength: number): Buffer {
  return byteLength < ATTACHMENT_BYTES ? Buffer.allocUnsafe(byteLength) : allocateTransferable(byteLength);
}

/** A larger value is transferred. For a smaller one, faulting in a new buffer costs more than two copies. */
const MAX_FRAMED_BYTES = MIB;

/** The payload must be written to a frame before the caller runs again. Its own buffer is never transferred. */
export function toPayload(bytes: Uint8Array): Payload {
  if (bytes.length <= MAX_FRAMED_BYTES) return bytes;
  const copy = allocateTransferable(bytes.length);
  copy.set(bytes);
  return copy.buffer;
}

/** Builds one frame: the messages for a thread, back to back, and their large values. */
export class FrameWriter extends ByteWriter {
  attachments: ArrayBuffer[] = [];
  #attachedBytes = 0;

  get totalBytes(): number {
    return this.length + this.#attachedBytes;
  }

  payload(payload: Payload): void {
    if (ArrayBuffer.isView(payload)) {
      this.bytes(payload);
      return;
    }
    this.u32(ATTACHED);
    this.u32(this.attachments.push(payload) - 1);
    this.#attachedBytes += payload.byteLength;
  }

  /** Adds a payload that `allocateAnswer` has made, or a short part of one. */
  answer(bytes: Buffer): void {
    this.payload(bytes.length < ATTACHMENT_BYTES ? bytes : (bytes.buffer as ArrayBuffer));
  }

  /** Adds a payload that the caller fills in before it writes anything else. */
  blankPayload(byteLength: number): Buffer {
    if (byteLength >= ATTACHMENT_BYTES) {
      const attachment = allocateTransferable(byteLength);
      this.payload(attachment.buffer);
      return attachment;
    }
    this.u32(byteLength);
    const offset = this.skip(byteLength);
    return this.buffer.subarray(offset, offset + byteLength);
  }

  override reset(): void {
    super.reset();
    if (this.attachments.length > 0) this.attachments = [];
    this.#attachedBytes = 0;
  }
}

/** Reads one frame. Its memory is borrowed from the lane, until every user has let go. */
export class FrameReader extends ByteReader {
  readonly #attachments: readonly ArrayBuffer[];
  readonly #release: () => void;
  #users = 1;

  constructor(bytes: Buffer, attachments: readonly ArrayBuffer[], release: () => void) {
    super(bytes);
    this.#attachments = attachments;
    this.#release = release;
  }

  retain(): void {
    this.#users++;
  }

  letGo(): void {
    if (--this.#users === 0) this.#release();
  }

  /** The next payload. It may be a view of the frame. */
  payload(): Buffer {
    const length = this.u32();
    return length === ATTACHED ? this.#attachment() : this.raw(length);
  }

  /** The next payload, fit to hand to a caller: keeping it does not keep the frame. `empty` stands for one with no bytes. */
  detachedPayload(empty?: Buffer): Buffer {
    const length = this.u32();
    if (length === 0 && empty !== undefined) return empty;
    if (length === ATTACHED) return this.#attachment();
    const bytes = this.raw(length);
    const copy = allocateResult(length);
    copyBytes(bytes, copy, 0);
    return copy;
  }

  #attachment(): Buffer {
    const number = this.u32();
    if (number >= this.#attachments.length) throw new Malformed(`a frame lacks its attachment ${number}`);
    return Buffer.from(this.#attachments[number]);
  }
}

/** A byte that says whether a value exists, then the value. */
export function readValue(reply: FrameReader): Buffer | undefined {
  return reply.u8() === 0 ? undefined : reply.detachedPayload();
}
