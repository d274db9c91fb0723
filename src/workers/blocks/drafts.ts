import type { BlockId } from '../../protocol/blocks/block-key.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import { MAX_FILE_CHUNKS } from '../chunks/chunk-file.js';
import { extendChecksums } from '../chunks/layout.js';
import type { Relocation } from '../chunks/relocation.js';
import { pushExtent } from '../chunks/run-allocator.js';
import { ValueWriter } from '../chunks/value-writer.js';
import { SLICE_BYTES, type Pacer } from '../pacer.js';
import type { Task } from '../shard/model.js';
import type { DataFile } from './data-file.js';
import type { FileSet } from './file-set.js';

/** A long stream is synced as it goes, so that no commit has to wait for gigabytes of write-back. */
const SYNC_EVERY_BYTES = 16 * MIB;

/** Bytes that are in a data file and are not a block yet. Nothing durable names them, so a crash frees them. */
export class Draft {
  readonly file: DataFile;
  /** Set once a transaction has been told the block's key. */
  id: BlockId | undefined;
  size = 0;
  extents: number[] = [];
  readonly checksums: number[] = [];
  #syncedSize = 0;
  #syncing: Promise<void> | undefined;

  constructor(file: DataFile) {
    this.file = file;
  }

  /** Only the last part may end inside a chunk, so a chunk never changes once it has been written. */
  async append(data: Uint8Array, pacer: Pacer): Promise<void> {
    const { chunks } = this.file;
    const count = chunks.chunksFor(data.length);
    if (chunks.space.end + count > MAX_FILE_CHUNKS) {
      const limit = MAX_FILE_CHUNKS * chunks.chunkSize;
      throw new ShardkeepError(
        'TOO_LARGE',
        `A block cannot take its data file past ${limit} bytes. Split it.`,
      );
    }
    if (!chunks.established) await chunks.establish();
    const extents = chunks.space.allocate(count);
    for (let index = 0; index < extents.length; index += 2) {
      pushExtent(this.extents, extents[index], extents[index + 1]);
    }

    const writer = new ValueWriter();
    for (let done = 0; done < data.length; done += SLICE_BYTES) {
      const slice = data.subarray(done, done + SLICE_BYTES);
      extendChecksums(this.checksums, this.size, slice);
      writer.write(chunks, extents, done, slice);
      writer.flush();
      this.size += slice.length;
      if (pacer.spend(slice.length)) await pacer.rest();
    }
  }

  /** Starts a sync when one is due. Resolves when the one before it has ended. */
  async throttle(): Promise<void> {
    if (this.size - this.#syncedSize < SYNC_EVERY_BYTES) return;
    const previous = this.#syncing;
    this.#syncedSize = this.size;
    // A failure stops the shard, which refuses the next part.
    this.#syncing = this.file.chunks.file.sync().catch(ignore);
    await previous;
  }

  cancel(): void {
    this.file.chunks.cancel(this.extents);
    if (this.id !== undefined) this.file.slots.releaseRun(this.id.slot, 1);
  }
}

/** The drafts of streams and transactions. Whatever touches their chunks needs a turn in the pipeline. */
export class Drafts {
  readonly #files: FileSet;
  readonly #byId = new Map<number, Draft>();

  constructor(files: FileSet) {
    this.#files = files;
  }

  async append(id: number, offset: number, data: Uint8Array, pacer: Pacer): Promise<Draft> {
    // The length is unknown, so a file that has reached its cap qualifies only if it is half empty.
    const draft = this.obtain(id, this.#files.softCapChunks / 2);
    if (draft.size !== offset) throw draftLost();
    await draft.append(data, pacer);
    return draft;
  }

  /** A new draft goes to a file that suits a block of this many chunks. */
  obtain(id: number, chunks: number): Draft {
    if (!this.#byId.has(id)) this.#byId.set(id, new Draft(this.#files.choose(chunks)));
    return this.live(id);
  }

  /** Hands a draft over to the commit that makes it a block. If that is refused, an empty one comes back for another try. */
  take(id: number, size: number, undo: Task[]): Draft {
    const draft = this.live(id, size);
    this.#byId.delete(id);
    undo.push(() => (draft.size === 0 ? void this.#byId.set(id, draft) : draft.cancel()));
    return draft;
  }

  discard(id: number): void {
    this.#byId.get(id)?.cancel();
    this.#byId.delete(id);
  }

  /** Follows a compaction of `file`. */
  relocate(file: DataFile, relocation: Relocation): void {
    for (const draft of this.in(file)) draft.extents = relocation.moveExtents(draft.extents);
  }

  in(file: DataFile): Draft[] {
    return [...this.#byId.values()].filter((draft) => draft.file === file);
  }

  /** After a reload, an id may name a new and empty draft, which only its `size` gives away. */
  live(id: number, size?: number): Draft {
    const draft = this.#byId.get(id);
    if (draft !== undefined && this.#files.includes(draft.file) && draft.size === (size ?? draft.size))
      return draft;
    throw draftLost();
  }
}

function draftLost(): ShardkeepError {
  return new ShardkeepError(
    'CONFLICT',
    'The data file that this block was going into was cleared or deleted meanwhile, or its shard was reloaded. Write the block again.',
  );
}
