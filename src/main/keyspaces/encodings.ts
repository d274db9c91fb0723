import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import { KIB, MIB } from '../../protocol/limits.js';
import type { KeyspaceOptions, OpenKeyspaceOptions, Reading } from '../../protocol/link/keyspaces.js';
import { decodeValue, encodeValue } from '../../protocol/records/codec.js';
import { parseJson, toJson } from '../../protocol/records/json.js';
import { rawFromBytes, rawFromText, textFromRaw, type RawKey } from '../../protocol/tables/keys.js';
import { ABSENT } from '../../protocol/tables/operations.js';
import type { Row } from '../../protocol/tables/scans.js';
import { checkChoice, checkFields, leastByteLength, toBytes, type Bytes } from '../input.js';
import { encodeWithin } from '../tables/values.js';

const MAX_KEY_BYTES = 64 * KIB;
const MAX_VALUE_BYTES = 256 * MIB;

function checkText(name: string, text: unknown): string {
  if (typeof text === 'string' && text.isWellFormed()) return text;
  throw invalid(name, 'a string with no lone surrogate', text);
}

const KEY_ENCODINGS = {
  utf8: { encode: (key: unknown): RawKey => rawFromText(checkText('A key', key)), decode: textFromRaw },
  bytes: {
    encode: (key: unknown): RawKey => rawFromBytes(toBytes('A key', key as Bytes)),
    decode: (key: RawKey): Buffer => Buffer.from(key, 'latin1'),
  },
};

const VALUE_ENCODINGS = {
  msgpack: { encode: encodeValue, decode: decodeValue },
  json: {
    encode: (value: unknown): Buffer => Buffer.from(toJson(value)),
    decode: (bytes: Buffer): unknown => parseJson(bytes.toString()),
  },
  utf8: {
    encode: (value: unknown): Buffer => Buffer.from(checkText('A value', value)),
    decode: (bytes: Buffer): string => bytes.toString(),
  },
  bytes: {
    encode: (value: unknown): Uint8Array => toBytes('A value', value as Bytes),
    decode: (bytes: Buffer): Buffer => Buffer.from(bytes),
  },
};

/** An empty one may be detached. */
function needsNoCheck({ length }: Uint8Array): boolean {
  return length > 0 && length <= MAX_VALUE_BYTES;
}

export function checkKeyspaceOptions(options: OpenKeyspaceOptions): OpenKeyspaceOptions {
  const { keys, values, sharded } = checkFields('options', options, ['keys', 'values', 'sharded']);
  if (keys !== undefined) checkChoice('keys', keys, Object.keys(KEY_ENCODINGS));
  if (values !== undefined) checkChoice('values', values, Object.keys(VALUE_ENCODINGS));
  if (sharded !== undefined) checkChoice('sharded', sharded, [true, false]);
  return { keys, values, sharded };
}

/** Turns a keyspace's keys and values into what is stored, and back. */
export class Encodings<Value, Key> {
  readonly #keys: (typeof KEY_ENCODINGS)[keyof typeof KEY_ENCODINGS];
  readonly #values: (typeof VALUE_ENCODINGS)[keyof typeof VALUE_ENCODINGS];

  constructor({ keys, values }: Required<KeyspaceOptions>) {
    this.#keys = KEY_ENCODINGS[keys];
    this.#values = VALUE_ENCODINGS[values];
  }

  encodeKey(key: Key): RawKey {
    const bytes = leastByteLength(key, MAX_KEY_BYTES);
    if (bytes <= MAX_KEY_BYTES) return this.#keys.encode(key);
    throw new ShardkeepError(
      'TOO_LARGE',
      `A key may take at most ${MAX_KEY_BYTES} bytes, not ${bytes} or more.`,
    );
  }

  decodeKey(key: RawKey): Key {
    return this.#keys.decode(key) as Key;
  }

  /** The result may be a view of the caller's own bytes. */
  encodeValue(value: Value): Uint8Array {
    if (this.#values === VALUE_ENCODINGS.bytes && value instanceof Uint8Array && needsNoCheck(value))
      return value;
    return encodeWithin('The value', value, MAX_VALUE_BYTES, this.#values.encode);
  }

  /** `undefined` for a key that is absent. The result may keep the reading's bytes. */
  decodeReading({ version, value }: Reading): Value | undefined {
    if (version === ABSENT) return undefined;
    return (
      this.#values === VALUE_ENCODINGS.bytes && value.length > 0 ? value : this.decodeValue(value)
    ) as Value;
  }

  /** The result shares no memory with `bytes`. */
  decodeValue(bytes: Buffer): Value {
    return this.#values.decode(bytes) as Value;
  }

  decodeRow(row: Row): Value {
    return this.decodeValue(row.value);
  }
}
