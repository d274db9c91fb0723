import { ByteWriter } from '../protocol/byte-writer.js';
import { aborted, ignore, ShardkeepError } from '../protocol/errors.js';
import { invalid } from '../protocol/invalid.js';
import type { PartSource } from '../protocol/link/handles.js';
import type { Stop } from '../protocol/stop.js';
import { untilStopped } from '../protocol/until-stopped.js';
import { checkChunk, copyChunks } from './chunks.js';
import { toBytes, type ByteSource } from './input.js';
import { Pass, type SourceIterator } from './spent-sources.js';
import { Readable } from 'node:stream';

/** Sees each chunk of a source, and `null` at its end. It throws to refuse the source. */
export type ChunkObserver = (chunk: Uint8Array | null) => void;

/**
 * Fixes what a source holds as the call begins, for `use` to read in its turn. A container's chunks are copied.
 * A Node stream is kept from flowing, and from throwing its error at the process.
 */
export async function withSource<Value>(
  source: ByteSource,
  use: (source: ByteSource) => Promise<Value>,
): Promise<Value> {
  checkSource(source);
  if (!(Symbol.asyncIterator in source)) return use('next' in source ? source : copyOf(source));
  if (!isNodeStream(source)) return use(source);
  const holdBack = (): void => undefined;
  source.on('error', ignore).on('readable', holdBack);
  try {
    return await use(source);
  } finally {
    source.removeListener('readable', holdBack);
  }
}

/** A caller's source, as the link takes it. */
export function inParts(source: ByteSource): PartSource {
  return (partBytes, stop) => partsOf(source, partBytes, stop);
}

/**
 * Recuts a caller's source into parts of exactly `partBytes`, and a shorter last one that may be empty.
 * A part is valid until the next is asked for. Stops as soon as `stop` aborts, even if the source has stalled.
 * Refuses a source that has been read already.
 */
export async function* partsOf(
  source: ByteSource,
  partBytes: number,
  stop: Stop,
  accepts: 'bytes' | 'text too' = 'bytes',
  observe?: ChunkObserver,
): AsyncGenerator<Buffer> {
  const pass = begin(source);
  const part = new ByteWriter();
  let ended = false;
  try {
    for (let step = await next(pass, stop); step.done !== true; step = await next(pass, stop)) {
      const chunk =
        accepts === 'text too' && typeof step.value === 'string'
          ? toBytes('A chunk', step.value)
          : checkChunk(step.value);
      observe?.(chunk);
      for (let done = 0; done < chunk.length;) {
        const length = Math.min(chunk.length - done, partBytes - part.length);
        part.raw(chunk.subarray(done, done + length));
        done += length;
        if (part.length < partBytes) continue;
        yield part.view();
        stop.throwIfAborted();
        part.length = 0;
      }
    }
    ended = true;
    observe?.(null);
    yield part.view();
  } finally {
    if (!ended) abandon(source, pass.iterator);
  }
}

function checkSource(source: ByteSource): () => SourceIterator {
  const iterable = Object(source) as Partial<AsyncIterable<unknown> & Iterable<unknown>>;
  const method: (() => SourceIterator) | undefined =
    iterable[Symbol.asyncIterator] ?? iterable[Symbol.iterator];
  if (typeof method !== 'function' || typeof source === 'string' || ArrayBuffer.isView(source)) {
    throw invalid('source', 'a stream or another iterable of Uint8Array', source);
  }
  return method;
}

/** By its shape, since packages bring their own copies of the stream classes. */
function isNodeStream(source: object): source is Readable {
  return 'on' in source && 'read' in source && 'removeListener' in source;
}

function copyOf(source: Iterable<Uint8Array>): Iterable<Uint8Array> {
  try {
    return copyChunks(source);
  } catch (error) {
    throw sourceFailure(error);
  }
}

function begin(source: ByteSource): Pass<SourceIterator> {
  const method = checkSource(source);
  try {
    return new Pass(source, () => method.call(source));
  } catch (error) {
    throw sourceFailure(error);
  }
}

async function next(pass: Pass<SourceIterator>, stop: Stop): Promise<IteratorResult<unknown>> {
  try {
    return pass.check(await untilStopped(() => pass.iterator.next(), stop));
  } catch (error) {
    throw sourceFailure(error);
  }
}

function sourceFailure(error: unknown): ShardkeepError {
  return error instanceof ShardkeepError ? error : aborted('The source failed', error);
}

/** Not awaited: a stalled generator queues `return` behind the `next` that never settles. */
function abandon(source: ByteSource, iterator: SourceIterator): void {
  if (source instanceof Readable) source.destroy();
  Promise.resolve()
    .then(() => iterator.return?.())
    .catch(ignore);
}
