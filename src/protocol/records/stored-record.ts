// Reads single fields of a record from its MessagePack, which is many times faster than decoding it.
import type { ByteWriter } from '../byte-writer.js';
import { rawFromText, type RawKey } from '../tables/keys.js';
import { decodeValue, HAS_ESCAPES } from './codec.js';
import { NUMBER_BYTES, setNumberBody, TAGS } from './ordering.js';
import type { Path } from './paths.js';

/** In place of a position: the path leads nowhere. */
const MISSING = -1;
/** In place of a position: the path meets an array or an escaped part, so only the decoded item can tell. */
const INTRICATE = -2;

/** A path whose steps are in UTF-8. */
export type RawPath = readonly RawKey[];

export function toRawPath(path: Path): RawPath {
  return path.map(rawFromText);
}

const [NULL, NUMBER, STRING, BOOLEAN, DATE] = [
  TAGS.null,
  TAGS.number,
  TAGS.string,
  TAGS.boolean,
  TAGS.date,
].map((tag) => tag.charCodeAt(0));
/** How the codec starts an escaped part, and an escaped date. */
const ESCAPE = '\x81\xa1\0';
const ESCAPED_DATE = `${ESCAPE}\x92\xa4date`;
/** By type byte, from 0xca on: the size of a number. */
const NUMBER_SIZES = [4, 8, 1, 2, 4, 8, 1, 2, 4, 8];
/** The high three bits of a text whose length is in the other five. */
const SHORT_TEXT = 5;
const SIZES = Uint8Array.from({ length: 256 }, (_, type) => sizeOf(type));

const NO_BYTES = Buffer.alloc(0);

/** A record's bytes. Whoever gave it out may change it for the next. */
export class StoredRecord {
  number = 0;
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  #item: unknown;

  set(number: number, bytes: Buffer, start = 0, end = bytes.length): this {
    this.number = number;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.#item = undefined;
    return this;
  }

  get size(): number {
    return this.end - this.start;
  }

  get item(): unknown {
    return (this.#item ??= decodeValue(this.bytes.subarray(this.start, this.end)));
  }

  copy(): Buffer {
    return Buffer.from(this.bytes.subarray(this.start, this.end));
  }

  /** The position of the value at a path. */
  locate(path: RawPath): number {
    const { bytes } = this;
    let at = bytes[this.start] === HAS_ESCAPES ? this.start + 1 : this.start;
    for (let depth = 0; depth < path.length && at >= 0; depth++) at = fieldAt(bytes, at, path[depth]);
    return at;
  }

  /** Appends the `fieldKey` of the value at a path. Returns false, having appended nothing, unless that is a plain one. */
  writeKey(path: RawPath, key: ByteWriter): boolean {
    const { bytes } = this;
    const at = this.locate(path);
    if (at === INTRICATE) return false;
    const type = at === MISSING ? 0xc0 : bytes[at];
    if (type === 0xc0) {
      key.u8(NULL);
    } else if (type === 0xc2 || type === 0xc3) {
      key.u8(BOOLEAN);
      key.u8(type - 0xc2);
    } else if (isText(type)) {
      writeText(key, bytes, startOfText(type, at), endOfText(bytes, at));
    } else {
      const isDate = type === 0x81 && hasAt(bytes, at, ESCAPED_DATE);
      const number = numberAt(bytes, isDate ? at + ESCAPED_DATE.length : at);
      if (number === undefined) return false;
      key.u8(isDate ? DATE : NUMBER);
      const offset = key.skip(NUMBER_BYTES);
      setNumberBody(key.buffer, offset, number);
    }
    return true;
  }

  /** The number, text or date at a path, or `null` for that and for nothing. `undefined` if only the item can tell. */
  plainAt(path: RawPath): number | string | Date | null | undefined {
    const { bytes } = this;
    const at = this.locate(path);
    if (at === INTRICATE) return undefined;
    if (at === MISSING || bytes[at] === 0xc0) return null;
    if (!hasAt(bytes, at, ESCAPED_DATE)) return numberAt(bytes, at) ?? this.textAt(at);
    const time = numberAt(bytes, at + ESCAPED_DATE.length);
    return time === undefined ? undefined : new Date(time);
  }

  /** `undefined` unless the value at a position is a plain string. */
  textAt(at: number): string | undefined {
    const { bytes } = this;
    if (at < 0 || !isText(bytes[at])) return undefined;
    return bytes.toString('utf8', startOfText(bytes[at], at), endOfText(bytes, at));
  }
}

function fieldAt(bytes: Buffer, start: number, name: RawKey): number {
  const type = bytes[start];
  if (type >>> 4 === 9 || type === 0xdc || type === 0xdd) return INTRICATE;
  if (type === 0x81 && hasAt(bytes, start, ESCAPE)) return INTRICATE;
  if (type >>> 4 !== 8 && type !== 0xde && type !== 0xdf) return MISSING;
  let at = start + headerBytes(type);
  for (let count = countAt(bytes, start); count > 0; count--) {
    if (at < 0) return INTRICATE;
    let from = at + 1;
    let to = from + (bytes[at] & 0x1f);
    if (bytes[at] >>> 5 !== SHORT_TEXT) {
      if (!isText(bytes[at])) return INTRICATE;
      from = startOfText(bytes[at], at);
      to = endOfText(bytes, at);
    }
    if (to - from === name.length && hasAt(bytes, from, name)) return to;
    const size = SIZES[bytes[to]];
    at = size > 0 ? to + size : endOfValue(bytes, to);
  }
  return MISSING;
}

/** Of a value with its type byte, or 0 if that byte alone does not tell. */
function sizeOf(type: number): number {
  if (type < 0x80 || type >= 0xe0 || type === 0xc0 || type === 0xc2 || type === 0xc3) return 1;
  if (type >>> 5 === SHORT_TEXT) return 1 + (type & 0x1f);
  return type >= 0xca && type <= 0xd3 ? 1 + NUMBER_SIZES[type - 0xca] : 0;
}

function endOfValue(bytes: Buffer, start: number): number {
  let at = start;
  for (let remaining = 1; remaining > 0; remaining--) {
    const type = bytes[at];
    if (SIZES[type] > 0) at += SIZES[type];
    else if (isText(type)) at = endOfText(bytes, at);
    else if (type >= 0xc4 && type <= 0xc6)
      at += 1 + 2 ** (type - 0xc4) + bytes.readUIntBE(at + 1, 2 ** (type - 0xc4));
    else if (type < 0xa0 || type >= 0xdc) {
      remaining += (type < 0x90 || type >= 0xde ? 2 : 1) * countAt(bytes, at);
      at += headerBytes(type);
    } else return INTRICATE;
  }
  return at;
}

/** Of a map or an array. */
function headerBytes(type: number): number {
  return type < 0xa0 ? 1 : type % 2 === 0 ? 3 : 5;
}

function countAt(bytes: Buffer, at: number): number {
  return bytes[at] < 0xa0 ? bytes[at] & 0x0f : bytes.readUIntBE(at + 1, headerBytes(bytes[at]) - 1);
}

function isText(type: number): boolean {
  return type >>> 5 === SHORT_TEXT || (type >= 0xd9 && type <= 0xdb);
}

function startOfText(type: number, at: number): number {
  return type < 0xc0 ? at + 1 : at + 1 + (1 << (type - 0xd9));
}

function endOfText(bytes: Buffer, at: number): number {
  const type = bytes[at];
  if (type < 0xc0) return at + 1 + (type & 0x1f);
  return (
    startOfText(type, at) + (type === 0xd9 ? bytes[at + 1] : bytes.readUIntBE(at + 1, 1 << (type - 0xd9)))
  );
}

function numberAt(bytes: Buffer, at: number): number | undefined {
  const type = bytes[at];
  if (type < 0x80) return type;
  if (type >= 0xe0) return type - 0x100;
  if (type === 0xcb) return bytes.readDoubleBE(at + 1);
  if (type >= 0xcc && type <= 0xce) return bytes.readUIntBE(at + 1, 1 << (type - 0xcc));
  return type >= 0xd0 && type <= 0xd2 ? bytes.readIntBE(at + 1, 1 << (type - 0xd0)) : undefined;
}

function hasAt(bytes: Buffer, at: number, raw: RawKey): boolean {
  for (let index = 0; index < raw.length; index++)
    if (bytes[at + index] !== raw.charCodeAt(index)) return false;
  return true;
}

function writeText(key: ByteWriter, bytes: Buffer, start: number, end: number): void {
  let offset = key.skip(2 * (end - start) + 3);
  const { buffer } = key;
  buffer[offset++] = STRING;
  for (let at = start; at < end; at++) {
    buffer[offset++] = bytes[at];
    if (bytes[at] === 0) buffer[offset++] = 0xff;
  }
  buffer[offset++] = 0;
  buffer[offset++] = 1;
  key.length = offset;
}
