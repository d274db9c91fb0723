import { copyBytes } from '../../protocol/copy-bytes.js';
import { KIB } from '../../protocol/limits.js';
import type { ChunkFile } from './chunk-file.js';
import { ExtentCursor } from './extent-cursor.js';
import type { Extents } from './run-allocator.js';

/** Copying more than this costs more than the system call that it saves. */
const MAX_GATHERED_BYTES = 16 * KIB;
const BUFFER_BYTES = 256 * KIB;

/** Writes values into their chunks. Small ones that lie side by side share a system call. */
export class ValueWriter {
  /** Zero beyond `#length`, so that padding needs no writing. */
  #buffer: Buffer | undefined;
  #target: ChunkFile | undefined;
  #position = 0;
  #length = 0;
  readonly #method: 'write' | 'restore';

  /** With `restore`, what the disk refuses is kept in memory. */
  constructor(method: 'write' | 'restore' = 'write') {
    this.#method = method;
  }

  /** Writes the end of a value, from byte `start` on. Some of it may wait for `flush`. */
  write(target: ChunkFile, extents: Extents, start: number, data: Uint8Array): void {
    const { chunkSize } = target;
    const cursor = new ExtentCursor(extents, chunkSize, start);
    for (let done = 0; done < data.length;) {
      const { position } = cursor;
      const length = cursor.advance(data.length - done);
      // Filling up the last chunk makes it touch the next value.
      const padding = (chunkSize - ((start + done + length) % chunkSize)) % chunkSize;
      if (length + padding > MAX_GATHERED_BYTES) {
        this.flush();
        target.file[this.#method](data, done, length, position);
      } else {
        this.#gather(
          target,
          position,
          length === data.length ? data : data.subarray(done, done + length),
          padding,
        );
      }
      done += length;
    }
  }

  flush(): void {
    if (this.#buffer !== undefined && this.#length > 0) {
      this.#target?.file[this.#method](this.#buffer, 0, this.#length, this.#position);
    }
    this.discard();
  }

  /** Forgets what is waiting. After a failure, its chunks are about to be given to other values. */
  discard(): void {
    if (this.#length === 0) return;
    this.#buffer?.fill(0, 0, this.#length);
    this.#length = 0;
  }

  #gather(target: ChunkFile, position: number, data: Uint8Array, padding: number): void {
    const buffer = (this.#buffer ??= Buffer.alloc(BUFFER_BYTES));
    const adjoins = target === this.#target && position === this.#position + this.#length;
    if (!adjoins || this.#length + data.length + padding > buffer.length) {
      this.flush();
      this.#target = target;
      this.#position = position;
    }
    copyBytes(data, buffer, this.#length);
    this.#length += data.length + padding;
  }
}
