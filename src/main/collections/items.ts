import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { encodeValue } from '../../protocol/records/codec.js';
import { MAX_RECORD_BYTES } from '../../protocol/records/record-key.js';
import { checkSize, encoding } from '../tables/values.js';

/** An item's bytes. They are a promise only if the schema is asynchronous. */
export type Encoded = Buffer | Promise<Buffer>;

export function encodeItem(item: unknown): Buffer {
  return checkSize(
    'An item',
    encoding('The item', () => encodeValue(item)),
    MAX_RECORD_BYTES,
  );
}

/** Checks an item against the schema, if there is one, and encodes what comes out. */
export function validateAndEncode(schema: StandardSchemaV1 | undefined, item: unknown): Encoded {
  if (schema === undefined) return encodeItem(item);
  const result = schema['~standard'].validate(item);
  if (!('then' in result)) return encodeResult(result);
  const encoded = Promise.resolve(result).then(encodeResult);
  // It is awaited only once the write has its turn.
  encoded.catch(ignore);
  return encoded;
}

export async function allEncoded(items: readonly Encoded[]): Promise<Buffer[]> {
  return items.every((item) => Buffer.isBuffer(item))
    ? [...items]
    : Promise.all(items.map(async (item) => item));
}

function encodeResult(result: StandardSchemaV1.Result<unknown>): Buffer {
  if (result.issues === undefined) return encodeItem(result.value);
  const issues = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const steps = path.map((step) => String(typeof step === 'object' ? step.key : step));
    return steps.length === 0 ? message : `${steps.join('.')}: ${message}`;
  });
  throw new ShardkeepError('INVALID_RECORD', `The item does not fit the schema. ${issues.join('; ')}`, {
    cause: result.issues,
  });
}
