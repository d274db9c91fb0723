import { copyBytes } from '../copy-bytes.js';

// The writer's words and the reader's are on different cache lines.
const ENTRIES = 0;
const RESTARTS = 1;
/** The offset up to which the reader is done. */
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
  #control: Int32Array;
  readonly #words: Int32Array;
  #data: Buffer;
  /** The writer's or the reader's next offset. */
  #cursor = 0;
  // What the reader has seen of the two counts.
  #entries = 0;
  #restarts = 0;
  /** The entries that have been read, up to the last that is still in use. */
  readonly #leases: { end: number; released: boolean }[] = [];

  static allocate(capacityBytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(CONTROL_BYTES + capacityBytes);
  }

  /** Makes memory as good as new, once no instance uses it. */
  static wipe(memory: SharedArrayBuffer): void {
    new Uint8Array(memory, 0, CONTROL_BYTES).fill(0);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#words = new Int32Array(memory, CONTROL_BYTES);
    this.#data = Buffer.from(memory, CONTROL_BYTES);
  }

  get readable(): boolean {
    return Atomics.load(this.#control, ENTRIES) !== this.#entries;
  }

  /** False if there is no room. The writer never catches up with the reader, so equal offsets mean empty. */
  write(bytes: Uint8Array): boolean {
    const size = entryBytes(bytes.length);
    if (size >= this.#data.length) return false;
    const released = this.#restartIfEmpty();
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
    Atomics.add(this.#control, ENTRIES, 1);
    return true;
  }

  /** The ring must be `readable`. Entries may be released in any order. */
  read(): RingEntry {
    const restarts = Atomics.load(this.#control, RESTARTS);
    if (restarts !== this.#restarts) this.#cursor = 0;
    this.#restarts = restarts;
    this.#entries = (this.#entries + 1) | 0;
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

  /** From here on it leaves its memory alone: it is empty, and has no room. */
  detach(): void {
    this.#control = new Int32Array(CONTROL_BYTES / 4);
    this.#data = Buffer.alloc(0);
    this.#entries = 0;
  }

  /** An empty ring starts over, so it touches only as much memory as its largest burst. Returns the released offset. */
  #restartIfEmpty(): number {
    const released = Atomics.load(this.#control, RELEASED);
    if (released !== this.#cursor || released === 0) return released;
    this.#cursor = 0;
    Atomics.store(this.#control, RELEASED, 0);
    Atomics.add(this.#control, RESTARTS, 1);
    return 0;
  }
}
