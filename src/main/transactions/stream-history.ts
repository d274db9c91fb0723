import { isContainer } from '../chunks.js';
import type { ByteSource } from '../input.js';
import { PartStream } from '../part-stream.js';
import type { ChunkObserver } from '../source.js';
import { spent } from '../spent-sources.js';

/**
 * Which of a body's streams have given bytes, over all of its runs. A new generator or stream that draws on a spent
 * one looks fresh. The only sign is that it is empty where an earlier run had bytes.
 */
export class StreamHistory {
  #hadBytes: Set<number> | undefined;

  /** `position` counts the calls of `writeStream` in one run. */
  watch(position: number, source: ByteSource): ChunkObserver | undefined {
    if (isContainer(source) || isFromStorage(source)) return undefined;
    const hadBytes = (this.#hadBytes ??= new Set());
    let isEmpty = true;
    return (chunk) => {
      if (chunk !== null && chunk.length > 0) {
        isEmpty = false;
        hadBytes.add(position);
      } else if (chunk === null && isEmpty && hadBytes.has(position)) {
        throw spent(
          'The source is empty, but gave bytes when the transaction ran before, so it seems to draw on one that has already been read. If it is meant to be empty, pass an empty array.',
        );
      }
    };
  }
}

/** A stream of a block, or of a file that it opens by its path, draws on no other. */
function isFromStorage(source: ByteSource): boolean {
  const { path, bytesRead } = Object(source) as { path?: unknown; bytesRead?: unknown };
  return source instanceof PartStream || (path !== undefined && bytesRead === 0);
}
