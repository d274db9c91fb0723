import { Readable } from 'node:stream';
import { types } from 'node:util';
import { ByteWriter } from '../protocol/byte-writer.js';
import { ignore, ShardkeepError } from '../protocol/errors.js';
import { aborted, invalid, toBytes, type ByteSource } from './input.js';
import { untilStopped } from './until-stopped.js';

type SourceIterator = AsyncIterator<unknown> | Iterator<unknown>;

/**
 * Recuts a caller's source into parts of exactly `partBytes`, and a shorter last one that may be empty.
 * A part is valid until the next is asked for. Stops as soon as `stop` aborts, even if the source has stalled.
 */
export async function* partsOf(
  source: ByteSource,
  partBytes: number,
  stop: AbortSignal,
  accepts: 'bytes' | 'text too' = 'bytes',
): AsyncGenerator<Buffer> {
  const iterator = iterate(source);
  const part = new ByteWriter();
  let ended = false;
  try {
    for (let step = await next(iterator, stop); step.done !== true; step = await next(iterator, stop)) {
      const chunk =
        accepts === 'text too' && typeof step.value === 'string'
          ? toBytes('A chunk', step.value)
          : step.value;
      if (!types.isUint8Array(chunk)) throw invalid('Each chunk of the source', 'a Uint8Array', chunk);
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
    yield part.view();
  } finally {
    if (!ended) abandon(source, iterator);
  }
}

function iterate(source: ByteSource): SourceIterator {
  const iterable = Object(source) as Partial<AsyncIterable<unknown> & Iterable<unknown>>;
  const method: (() => SourceIterator) | undefined =
    iterable[Symbol.asyncIterator] ?? iterable[Symbol.iterator];
  if (typeof method !== 'function' || typeof source === 'string' || ArrayBuffer.isView(source)) {
    throw invalid('source', 'a stream or another iterable of Uint8Array', source);
  }
  try {
    return method.call(source);
  } catch (error) {
    throw sourceFailure(error);
  }
}

async function next(iterator: SourceIterator, stop: AbortSignal): Promise<IteratorResult<unknown>> {
  try {
    return await untilStopped(() => iterator.next(), stop);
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
