import { copyBytes } from '../copy-bytes.js';

// Each position has a cache line to itself.
const WRITTEN = 0;
const RELEASED = 16;
const CONTROL_BYTES = 128;

/** An entry is its length, then its bytes, padded to a multiple of this. */
const HEADER_BYTES = 8;
/** In place of a length: the next entry is at the start. */
const WRAP = -1;

export interface RingEntry {
  bytes: Buffer;
  release: () => void;
}

function entryBytes(length: number): number {
  return HEADER_BYTES + Math.ceil(length / HEADER_BYTES) * HEADER_BYTES;
}

/** A queue of frames in shared memory. One thread writes it and one reads it, each through an instance of its own. */
export class Ring {
  readonly #control: Int32Array;
  readonly #words: Int32Array;
  readonly #data: Buffer;
  /** The writer's or the reader's next offset. */
  #cursor = 0;
  /** The entries that have been read, up to the last that is still in use. */
  readonly #leases: { end: number; released: boolean }[] = [];

  static allocate(capacityBytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(CONTROL_BYTES + capacityBytes);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#words = new Int32Array(memory, CONTROL_BYTES);
    this.#data = Buffer.from(memory, CONTROL_BYTES);
  }

  get readable(): boolean {
    return Atomics.load(this.#control, WRITTEN) !== this.#cursor;
  }

  /** False if there is no room. The writer never catches up with the reader, so equal offsets mean empty. */
  write(bytes: Uint8Array): boolean {
    const size = entryBytes(bytes.length);
    const released = Atomics.load(this.#control, RELEASED);
    let offset = this.#cursor;
    if (offset >= released && offset + size >= this.#data.length) {
      if (size >= released) return false;
      this.#words[offset / 4] = WRAP;
      offset = 0;
    } else if (offset < released && offset + size >= released) {
      return false;
    }
    this.#words[offset / 4] = bytes.length;
    copyBytes(bytes, this.#data, offset + HEADER_BYTES);
    this.#cursor = offset + size;
    Atomics.store(this.#control, WRITTEN, this.#cursor);
    return true;
  }

  /** The ring must be `readable`. Entries may be released in any order. */
  read(): RingEntry {
    const offset = this.#words[this.#cursor / 4] === WRAP ? 0 : this.#cursor;
    const length = this.#words[offset / 4];
    this.#cursor = offset + entryBytes(length);
    const lease = { end: this.#cursor, released: false };
    this.#leases.push(lease);
    const release = (): void => {
      lease.released = true;
      while (this.#leases.length > 0 && this.#leases[0].released) {
        Atomics.store(this.#control, RELEASED, this.#leases[0].end);
        this.#leases.shift();
      }
    };
    return { bytes: this.#data.subarray(offset + HEADER_BYTES, offset + HEADER_BYTES + length), release };
  }
}
