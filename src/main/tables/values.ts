import { ShardkeepError } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import { Refusal } from '../../protocol/records/kinds.js';

/** Runs an encoder, and turns its refusal into an error about the argument `name`. */
export function encoding<Value>(name: string, encode: () => Value): Value {
  try {
    return encode();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw new ShardkeepError(
      'INVALID_ARGUMENT',
      `${name} has ${error.describe()}, which cannot be stored as it is.`,
    );
  }
}

export function checkSize<Bytes extends Uint8Array>(name: string, bytes: Bytes, maxBytes: number): Bytes {
  if (bytes.length <= maxBytes) return bytes;
  const message = `${name} may take at most ${maxBytes / MIB} MiB, not ${bytes.length} bytes. Store it as a block, and keep the block's key here.`;
  throw new ShardkeepError('TOO_LARGE', message);
}
