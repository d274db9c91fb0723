import { types } from 'node:util';
import { invalid } from '../protocol/invalid.js';
import { MIB } from '../protocol/limits.js';
import { toBytes, type ByteSource } from './input.js';
import { iterateOnce } from './spent-sources.js';

/** An iterable of the caller's own class may hold its chunks, or make them without end. This much is read at once. */
const MAX_READ_AHEAD_BYTES = 64 * MIB;
/** About what a chunk costs in memory besides its bytes. */
const CHUNK_OVERHEAD_BYTES = 128;

export function checkChunk(chunk: unknown): Uint8Array {
  if (types.isUint8Array(chunk)) return toBytes('Each chunk of the source', chunk);
  throw invalid('Each chunk of the source', 'a Uint8Array', chunk);
}

/** Whether a source plainly holds its chunks, and so gives them again each time. */
export function isContainer(source: ByteSource): boolean {
  return Array.isArray(source) || types.isSet(source);
}

/** The chunks as they are now, whatever the caller does to them afterwards. */
export function copyChunks(source: Iterable<Uint8Array>): Iterable<Uint8Array> {
  return isContainer(source) ? copyAll(source) : readAhead(iterateOnce(source));
}

/** A chunk that is listed many times is copied once. */
function copyAll(container: Iterable<Uint8Array>): Uint8Array[] {
  const copies = new Map<Uint8Array, Uint8Array>();
  return Array.from(container, (chunk) => {
    const copy = copies.get(chunk) ?? Buffer.from(checkChunk(chunk));
    if (copy.length > CHUNK_OVERHEAD_BYTES) copies.set(chunk, copy);
    return copy;
  });
}

function readAhead(chunks: IterableIterator<Uint8Array>): Iterable<Uint8Array> {
  const copies: Uint8Array[] = [];
  for (let bytes = 0; bytes < MAX_READ_AHEAD_BYTES;) {
    const step = chunks.next();
    if (step.done === true) return copies;
    try {
      copies.push(Buffer.from(checkChunk(step.value)));
    } catch (error) {
      chunks.return?.();
      throw error;
    }
    bytes += step.value.length + CHUNK_OVERHEAD_BYTES;
  }
  return followedBy(copies, chunks);
}

function* followedBy(first: Uint8Array[], rest: IterableIterator<Uint8Array>): Generator<Uint8Array> {
  try {
    yield* first.splice(0);
    yield* rest;
  } finally {
    rest.return?.();
  }
}
