import type { ShardSettings } from '../../protocol/shard-api.js';
import { ChunkFile } from '../chunks/chunk-file.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { dataFileName } from '../store/layout.js';
import { DataFile } from './data-file.js';

/** Half of the chunk numbers are left for the write that overshoots. */
const MAX_SOFT_CAP_CHUNKS = 2 ** 31;

/** A shard's data files, and the choice of the one that takes a new block. */
export class FileSet {
  readonly byNumber = new Map<number, DataFile>();
  readonly directory: ShardDirectory;
  readonly shard: number;
  readonly chunkSize: number;
  readonly softCapChunks: number;
  /** Neither is ever given out twice. */
  lastNumber = 0;
  lastGeneration = 0;

  constructor(directory: ShardDirectory, { shard, manifest }: ShardSettings) {
    this.directory = directory;
    this.shard = shard;
    this.chunkSize = manifest.chunkSize;
    this.softCapChunks = Math.min(Math.ceil(manifest.maxFileSize / manifest.chunkSize), MAX_SOFT_CAP_CHUNKS);
  }

  /** A file with this many freed chunks, else one that may still grow, else a new one. */
  choose(chunks: number): DataFile {
    let withRoom: DataFile | undefined;
    for (const file of this.byNumber.values()) {
      // What is written to a file during its compaction has to be copied too.
      if (file.compaction !== undefined) continue;
      const { space } = file.chunks;
      if (space.freeCount >= chunks) return file;
      if (space.end < this.softCapChunks) withRoom ??= file;
    }
    return withRoom ?? this.put(this.lastNumber + 1, 0);
  }

  /** Creating a file is not logged: the first effect that names it says so. */
  obtain(number: number): DataFile {
    return this.byNumber.get(number) ?? this.put(number, 0);
  }

  /** Makes `number` an empty file. */
  put(number: number, generation: number): DataFile {
    const file = new DataFile(this.shard, number, this.chunkFile(number, generation));
    this.byNumber.set(number, file);
    this.lastNumber = Math.max(this.lastNumber, number);
    return file;
  }

  /** False once the file has been cleared or deleted. */
  includes(file: DataFile): boolean {
    return this.byNumber.get(file.number) === file;
  }

  chunkFile(number: number, generation: number): ChunkFile {
    this.lastGeneration = Math.max(this.lastGeneration, generation);
    const file = this.directory.file(dataFileName(number, generation), 'DATA', number, generation);
    return new ChunkFile(this.directory, file, generation, this.chunkSize);
  }
}
