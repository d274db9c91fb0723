import { createGunzip } from 'node:zlib';
import { ignore, messageOf, ShardkeepError, systemCode } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';

/** Passes the chunks on, decompressed if they start with gzip's signature. zlib works on libuv's threads. */
export async function* decompressed(
  name: string,
  chunks: AsyncGenerator<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  try {
    const first = await chunks.next();
    if (first.done === true) return;
    const all = startingWith(first.value, chunks);
    yield* first.value[0] === 0x1f && first.value[1] === 0x8b ? gunzip(name, all) : all;
  } finally {
    await chunks.return(undefined);
  }
}

async function* startingWith(first: Uint8Array, rest: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  yield first;
  yield* rest;
}

/** The next chunk is read only once all that the last one holds has been taken, so no read is left under way. */
async function* gunzip(name: string, chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const zlib = createGunzip({ chunkSize: 256 * KIB });
  let wake = ignore;
  let failure: unknown;
  zlib.on('readable', () => wake()).on('close', () => wake());
  zlib.on('error', (error) => (failure = error));

  async function* outputUntil(isDone: () => boolean): AsyncGenerator<Uint8Array> {
    for (;;) {
      if (failure !== undefined) throw damaged(name, failure);
      const output = zlib.read() as Buffer | null;
      if (output !== null) yield output;
      else if (isDone() || zlib.closed) return;
      else await new Promise<void>((resolve) => (wake = resolve));
    }
  }

  try {
    let inputBytes = 0;
    for await (const chunk of chunks) {
      let isTaken = false;
      // zlib stops at a zero after the end of the data, and ignores all that follows.
      if (zlib.bytesWritten === inputBytes) {
        zlib.write(chunk, () => {
          isTaken = true;
          wake();
        });
        yield* outputUntil(() => isTaken);
      }
      if (chunk.subarray(Math.max(0, zlib.bytesWritten - inputBytes)).some((byte) => byte !== 0))
        throw new ShardkeepError('BAD_FORMAT', `${name} has other bytes after the end of its gzip data.`);
      inputBytes += chunk.length;
    }
    zlib.end();
    yield* outputUntil(() => zlib.readableEnded);
  } finally {
    zlib.destroy();
  }
}

function damaged(name: string, cause: unknown): ShardkeepError {
  const problem = systemCode(cause) === 'Z_BUF_ERROR' ? 'is cut short' : `is damaged (${messageOf(cause)})`;
  return new ShardkeepError('BAD_FORMAT', `${name} is compressed with gzip, and ${problem}.`, { cause });
}
