import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import type { ShardFile } from '../shard/shard-file.js';
import { entryPosition } from './pieces.js';

/** What is stored about a numbered file. */
export interface LogFileState {
  index: number;
  /** Counts the times that the file has been replaced by a copy. */
  generation: number;
  start: number;
  end: number;
  pieces: number;
}

/** One numbered file of a log, which holds payload alone, and the file beside it that lists its pieces. */
export class LogFile implements LogFileState {
  readonly index: number;
  readonly generation: number;
  readonly start: number;
  readonly salt: number;
  readonly data: ShardFile;
  readonly entries: ShardFile;
  /** What has applied. Until its first append has, the file is empty, and nobody sees it. */
  end: number;
  pieces: number;
  /** The same, counting the appends that are staged. */
  stagedEnd: number;
  stagedPieces: number;
  /** No item of it is younger, in milliseconds since 1970. Where the true time is not stored, that of the opening stands in. */
  appendedAt = Date.now();

  constructor(state: LogFileState, salt: number, [data, entries]: readonly ShardFile[]) {
    this.index = state.index;
    this.generation = state.generation;
    this.start = state.start;
    this.end = this.stagedEnd = state.end;
    this.pieces = this.stagedPieces = state.pieces;
    this.salt = salt;
    this.data = data;
    this.entries = entries;
  }

  get parts(): ShardFile[] {
    return [this.data, this.entries];
  }

  /** A clock that is set back must not make the earlier items older. */
  noteAppend(): void {
    this.appendedAt = Math.max(this.appendedAt, Date.now());
  }

  /** Where in `data` the byte at a position lies. */
  offsetOf(position: number): number {
    return FILE_HEADER_BYTES + position - this.start;
  }

  writePayload(position: number, bytes: Uint8Array, method: 'write' | 'restore' = 'write'): void {
    this.data[method](bytes, 0, bytes.length, this.offsetOf(position));
  }

  writeEntries(firstPiece: number, entries: Uint8Array, method: 'write' | 'restore' = 'write'): void {
    this.entries[method](entries, 0, entries.length, entryPosition(firstPiece));
  }

  /** Gives back the space past the last staged append. */
  async shrink(): Promise<void> {
    const sizes = [this.offsetOf(this.stagedEnd), entryPosition(this.stagedPieces)];
    for (const [number, part] of this.parts.entries()) {
      if (part.size() > sizes[number]) await part.truncate(sizes[number]);
    }
  }
}
