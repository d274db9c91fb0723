import { corrupted } from '../../protocol/errors.js';
import { checksum } from '../disk/checksum.js';
import type { PinnedFile } from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import type { ShardFile } from '../shard/shard-file.js';
import { ExtentCursor, FIRST_CHUNK_POSITION } from './extent-cursor.js';
import { PIECE_BYTES, type Layout } from './layout.js';
import { RunAllocator, totalUnits, type Extents } from './run-allocator.js';

/** Chunk numbers are 32 bits. */
export const MAX_FILE_CHUNKS = 2 ** 32 - 1;

const pieceBuffer = Buffer.allocUnsafeSlow(PIECE_BYTES);

/** A file as an array of chunks: which are free, which a reader holds, and how to read a value from them. */
export class ChunkFile {
  readonly file: ShardFile;
  readonly generation: number;
  readonly chunkSize: number;
  readonly space = new RunAllocator();
  /** Whether the header and the name are known to be durable. No value may be stored until they are. */
  established = false;
  readonly #directory: ShardDirectory;
  #exists = false;
  /** Chunks that are freed, but not yet reusable. */
  #waitingChunks = 0;
  /** By a value's first chunk, which is no other value's for as long as it is held. */
  readonly #holds = new Map<number, { count: number; freed?: Extents }>();
  #users = 1;

  constructor(directory: ShardDirectory, file: ShardFile, generation: number, chunkSize: number) {
    this.#directory = directory;
    this.file = file;
    this.generation = generation;
    this.chunkSize = chunkSize;
  }

  get freeChunks(): number {
    return this.space.freeCount + this.#waitingChunks;
  }

  chunksFor(bytes: number): number {
    return Math.ceil(bytes / this.chunkSize);
  }

  async establish(): Promise<void> {
    // An attempt that failed has left the file open, and a checkpoint may be syncing it.
    if (!this.#exists && !this.file.closable) await this.file.close();
    if (this.#exists) this.file.writeHeader();
    else this.file.create();
    this.#exists = true;
    await Promise.all([this.file.sync(), this.#directory.syncNames()]);
    this.established = true;
  }

  /** Takes over the file that recovery found. The chunks after the last value are free. */
  adoptExisting(holdsValues: boolean): void {
    if (holdsValues) this.file.checkHeader();
    this.#exists = true;
    this.established = holdsValues;
    this.space.extendTo(this.#storedChunks());
  }

  /** Gives back chunks that no durable record names. */
  cancel(extents: Extents): void {
    this.space.release(extents);
    // On a full disk the file has not grown, and chunks past its end would be no use to later writes.
    if (extents.length > 0 && this.#users > 0 && this.space.appendOnly === 0) {
      try {
        this.space.shrinkTo(this.#storedChunks());
      } catch {
        // The file cannot be measured. Its chunks stay free, which is safe.
      }
    }
  }

  /** Returns what makes the chunks reusable. Until the free is durable, a crash brings their value back. */
  free(extents: Extents): () => void {
    this.#waitingChunks += totalUnits(extents);
    return () => {
      const hold = this.#holds.get(extents[0]);
      if (hold === undefined) this.#reuse(extents);
      else hold.freed = extents;
    };
  }

  /** Keeps a value's chunks, and the file, as they are until the returned function is called. */
  hold({ extents }: Layout): () => void {
    const hold = this.#holds.get(extents[0]) ?? { count: 0 };
    this.#holds.set(extents[0], hold);
    hold.count++;
    this.retain();
    return () => {
      if (--hold.count === 0) {
        this.#holds.delete(extents[0]);
        if (hold.freed !== undefined) this.#reuse(hold.freed);
      }
      this.letGo();
    };
  }

  /** Keeps every value where it is, for a backup. Every free must be durable. */
  pin(): PinnedFile {
    const ranges = this.usedRuns().map(
      (chunks, index) => (index % 2 === 0 ? FIRST_CHUNK_POSITION : 0) + chunks * this.chunkSize,
    );
    this.space.appendOnly++;
    this.retain();
    const release = (): void => {
      this.space.appendOnly--;
      this.letGo();
    };
    return { file: this.file, ranges, release };
  }

  retain(): void {
    this.#users++;
  }

  /** The owner lets go once nothing durable names the file. The last user to do so removes it. */
  letGo(): void {
    if (--this.#users === 0) this.#directory.remove(this.file);
  }

  /** The runs of chunks that hold values or are reserved for them. Every free must be durable. */
  usedRuns(): number[] {
    return this.space.usedRuns([...this.#holds.values()].map(({ freed }) => freed ?? []));
  }

  /** Fills `target` with a value's bytes from `start` on, verifying every piece that they touch. */
  read(layout: Layout, start: number, target: Uint8Array): void {
    if (target.length === 0) return;
    const end = start + target.length;
    let piece = Math.floor(start / PIECE_BYTES);
    const cursor = new ExtentCursor(layout.extents, this.chunkSize, piece * PIECE_BYTES);
    for (let from = piece * PIECE_BYTES; from < end; from += PIECE_BYTES, piece++) {
      const to = Math.min(from + PIECE_BYTES, layout.size);
      if (from >= start && to <= end) {
        const part = to - from === target.length ? target : target.subarray(from - start, to - start);
        this.#readPiece(cursor, part, layout.checksums[piece]);
      } else {
        this.#readPiece(cursor, pieceBuffer.subarray(0, to - from), layout.checksums[piece]);
        pieceBuffer.copy(
          target,
          Math.max(0, from - start),
          Math.max(0, start - from),
          Math.min(to, end) - from,
        );
      }
    }
  }

  #readPiece(cursor: ExtentCursor, piece: Uint8Array, expected: number): void {
    const first = cursor.position;
    for (let done = 0; done < piece.length;) {
      const { position } = cursor;
      const length = cursor.advance(piece.length - done);
      if (this.file.read(piece, done, length, position) < length) {
        throw corrupted(this.file.path, `it ends before the value at byte ${first} does`);
      }
      done += length;
    }
    if ((checksum(piece) | 0) !== (expected | 0)) {
      throw corrupted(this.file.path, `the value at byte ${first} fails its checksum`);
    }
  }

  #reuse(extents: Extents): void {
    this.#waitingChunks -= totalUnits(extents);
    this.space.release(extents);
  }

  #storedChunks(): number {
    return this.chunksFor(Math.max(0, this.file.size() - FIRST_CHUNK_POSITION));
  }
}
