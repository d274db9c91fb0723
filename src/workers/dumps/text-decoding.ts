import { MAX_RECORD_BYTES } from '../../protocol/records/record-key.js';

/** `utf-32`, or the standard name of one that `TextDecoder` has. */
export type Encoding = string;

/** In these a character may take several bytes, none of which is below `0`. */
const MULTI_BYTE = new Set(['shift_jis', 'euc-jp', 'euc-kr', 'gbk', 'gb18030', 'big5']);
const BYTE_ORDER_MARK = /^(efbbbf|fffe|feff)/;

export interface DecodedText {
  text: string;
  /** The bytes of a character that the next part will complete. */
  rest: Uint8Array;
  /** Why the text stops where it does, if it stops early. */
  problem: string | undefined;
}

/** By its byte-order mark, or else by where the first character, which JSON keeps to ASCII, has its zeros. */
export function detectEncoding(start: Uint8Array): Encoding {
  const [a, b, c, d] = start;
  if ((a === 0 && b === 0) || (c === 0 && d === 0 && (b === 0 || b === 0xfe))) return 'utf-32';
  if ((a === 0xff && b === 0xfe) || b === 0) return 'utf-16le';
  return (a === 0xfe && b === 0xff) || a === 0 ? 'utf-16be' : 'utf-8';
}

/** A byte-order mark is surer than what the caller has been told about the file. */
export function chooseEncoding(start: Buffer, given: Encoding | undefined): Encoding {
  return given === undefined || BYTE_ORDER_MARK.test(start.toString('hex', 0, 3))
    ? detectEncoding(start)
    : given;
}

/** For a first look. What is not valid is replaced. */
export function decodeLoosely(encoding: Encoding, bytes: Buffer): string {
  if (encoding === 'utf-8' || encoding === 'utf-32') return bytes.toString();
  // Unless it streams, the decoder of some Node versions takes Windows-1252 for Latin-1, and loses € and more.
  const decoder = new TextDecoder(encoding);
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Decodes as much as is whole and valid. Nothing is ever replaced. A byte-order mark is kept, for the parser to skip. */
export function decodeText(encoding: Encoding, bytes: Buffer, isLast: boolean): DecodedText {
  if (encoding === 'utf-32') return { text: '', rest: bytes, problem: 'the text is UTF-32' };
  const end = isLast ? bytes.length : wholeLength(encoding, bytes);
  const whole = bytes.subarray(0, end);
  const rest = new Uint8Array(bytes.subarray(end));
  if (!encoding.startsWith('utf-')) {
    const text = decodeLoosely(encoding, whole);
    const bad = text.indexOf('\ufffd');
    if (bad < 0) return { text, rest, problem: undefined };
    return { text: text.slice(0, bad), rest, problem: `the bytes here are not ${encoding}` };
  }
  if (encoding !== 'utf-8') {
    const even = Buffer.from(whole.subarray(0, end - (end % 2)));
    const text = (encoding === 'utf-16be' ? even.swap16() : even).toString('utf16le');
    return {
      text,
      rest,
      problem: end % 2 === 0 ? undefined : 'the UTF-16 text ends in the middle of a character',
    };
  }

  const text = whole.toString();
  const again = text.includes('\ufffd') ? Buffer.from(text) : whole;
  if (again.equals(whole)) return { text, rest, problem: undefined };
  let bad = whole.findIndex((byte, index) => byte !== again[index]);
  // The replacement character's own bytes may agree with the first one or two of the bad ones.
  if (bad < 0) bad = whole.length;
  while (bad > 0 && (again[bad] & 0xc0) === 0x80) bad--;
  const problem = `byte 0x${whole[bad].toString(16)} is not UTF-8`;
  return { text: whole.toString('utf8', 0, bad), rest, problem };
}

function wholeLength(encoding: Encoding, bytes: Buffer): number {
  if (encoding.startsWith('utf-16')) return bytes.length - (bytes.length % 2);
  if (MULTI_BYTE.has(encoding) && bytes.length <= 4 * MAX_RECORD_BYTES)
    return bytes.findLastIndex((byte) => byte < 0x30) + 1;
  if (encoding !== 'utf-8') return bytes.length;
  // The last character waits for the next part unless it is ASCII.
  let end = bytes.length;
  while (end > 0 && bytes.length - end < 3 && (bytes[end - 1] & 0xc0) === 0x80) end--;
  return end > 0 && bytes[end - 1] >= 0xc0 ? end - 1 : bytes.length;
}
