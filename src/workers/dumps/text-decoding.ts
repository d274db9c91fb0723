export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32';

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

/** Decodes as much as is whole and valid. Nothing is ever replaced. A byte-order mark is kept, for the parser to skip. */
export function decodeText(encoding: Encoding, bytes: Buffer, isLast: boolean): DecodedText {
  if (encoding === 'utf-32')
    return { text: '', rest: bytes, problem: 'the text is UTF-32. Save it as UTF-8' };
  const end = isLast ? bytes.length : wholeLength(encoding, bytes);
  const whole = bytes.subarray(0, end);
  const rest = new Uint8Array(bytes.subarray(end));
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
  const problem = `byte 0x${whole[bad].toString(16)} is not UTF-8. If the file uses a legacy code page such as Windows-1252, save it as UTF-8`;
  return { text: whole.toString('utf8', 0, bad), rest, problem };
}

function wholeLength(encoding: Encoding, bytes: Buffer): number {
  if (encoding !== 'utf-8') return bytes.length - (bytes.length % 2);
  // The last character waits for the next part unless it is ASCII.
  let end = bytes.length;
  while (end > 0 && bytes.length - end < 3 && (bytes[end - 1] & 0xc0) === 0x80) end--;
  return end > 0 && bytes[end - 1] >= 0xc0 ? end - 1 : bytes.length;
}
