import type { StandardSchemaV1 } from '@standard-schema/spec';
import { ignore } from '../../protocol/errors.js';
import type { DumpOrigin } from '../../protocol/jobs.js';
import { decodePart, decodeValue, encodeValue } from '../../protocol/records/codec.js';
import { encodePlain } from '../../protocol/records/plain-encoder.js';
import { MAX_RECORD_BYTES } from '../../protocol/records/record-key.js';
import type { Row } from '../../protocol/tables/scans.js';
import { encodeWithin } from '../tables/values.js';
import { copyItem } from './schemas/copy-item.js';
import { revise, writeBack } from './schemas/revise.js';
import { accepted, misfit, validate, type Verdict } from './schemas/validate.js';

/** An item's bytes. They are a promise only if the schema is asynchronous. */
export type Encoded = Buffer | Promise<Buffer>;

export function encodeItem(item: unknown): Buffer {
  return encodePlain(item) ?? encodeWithin('The item', item, MAX_RECORD_BYTES, encodeValue);
}

/** The items that handles with a schema have given out. One that is written back is no fresh input. */
const readItems = new WeakMap<object, { schema: StandardSchemaV1; record: Buffer }>();

/** Decodes an item for the caller. */
export function decodeItem(schema: StandardSchemaV1 | undefined, record: Buffer): unknown {
  const item = decodeValue(record);
  // The record may be a view of a whole page.
  if (schema !== undefined && typeof item === 'object' && item !== null)
    readItems.set(item, { schema, record: Buffer.from(record) });
  return item;
}

export function decodeRow(schema: StandardSchemaV1 | undefined, row: Row): unknown {
  return schema === undefined ? decodePart(row.page, row.start, row.end) : decodeItem(schema, row.value);
}

/** Checks an item against the schema, if there is one, and encodes what comes out. */
export function validateAndEncode(schema: StandardSchemaV1 | undefined, item: unknown): Encoded {
  if (schema === undefined) return encodeItem(item);
  const read = readItems.get(item as object);
  if (read?.schema === schema)
    return inTurn(writeBack(schema, decodeValue(read.record), copyItem(item)).then(encodeItem));
  return afterValidation(schema, item, (verdict) => encodeItem(accepted(verdict)));
}

/** Fixes what an item holds now, for the function that it returns to check and encode. */
export function encodeLater(schema: StandardSchemaV1 | undefined, item: unknown): () => Encoded {
  const copy = copyItem(item);
  const read = readItems.get(item as object);
  if (read !== undefined) readItems.set(copy as object, read);
  return () => validateAndEncode(schema, copy);
}

/** Encodes what an update has made of the record `before`. */
export function reviseAndEncode(
  schema: StandardSchemaV1 | undefined,
  before: Buffer,
  changed: unknown,
): Encoded {
  if (schema === undefined) return encodeItem(changed);
  return revise(schema, decodeValue(before), changed).then(encodeItem);
}

/** Text is input for the schema. A binary dump holds stored items, which a schema must not transform again. */
export function admitFromDump(schema: StandardSchemaV1, record: Buffer, origin: DumpOrigin): Encoded {
  if (origin === 'text') return validateAndEncode(schema, decodeValue(record));
  return afterValidation(schema, decodeValue(record), ({ issues }) => {
    if (issues === undefined) return record;
    throw misfit(issues, 'To restore the dump unchecked, load it through a handle that has no schema.');
  });
}

function afterValidation(
  schema: StandardSchemaV1,
  item: unknown,
  encode: (verdict: Verdict) => Buffer,
): Encoded {
  const verdict = validate(schema, item);
  return 'then' in verdict ? inTurn(Promise.resolve(verdict).then(encode)) : encode(verdict);
}

/** For what is awaited only once the write has its turn. */
function inTurn(encoded: Promise<Buffer>): Promise<Buffer> {
  encoded.catch(ignore);
  return encoded;
}
