// CSV that is not UTF-8 is taken for Windows-1252, as Excel saves it in the West, unless its bytes speak against that.
import { isAscii } from 'node:buffer';
import { option } from '../../../protocol/dump-formats.js';
import { decodeText, type DecodedText, type Encoding } from '../text-decoding.js';

export const GUESSED = 'windows-1252';

export interface Decoding {
  encoding: Encoding;
  rest: Uint8Array;
  /** `open` while all has been ASCII, and `guessed` once a byte has ruled UTF-8 out. */
  basis: 'known' | 'open' | 'guessed';
}

/** Windows-1252 leaves these five bytes unused. */
const UNUSED = /[\x81\x8d\x8f\x90\x9d]/;
/** How UTF-8's accents, quotes and euro sign read in Windows-1252. */
const MISREAD_UTF8 = /Ã[\xa0-\xbfŸœ–„‰]|â€|â‚¬|ï»¿/;
/** Western words have an accent here and there. In other scripts, whole words are beyond ASCII. */
const BEYOND_ASCII = /[^\0-\x7f]+/g;
const FOREIGN_RUN = 4;

export function decodePart(state: Decoding, part: Uint8Array, isLast: boolean): DecodedText {
  const bytes = Buffer.concat([state.rest, part]);
  let decoded = decodeText(state.encoding, bytes, isLast);
  if (state.basis === 'open') {
    const isPlain = isAscii(
      bytes.subarray(
        0,
        decoded.problem === undefined ? bytes.length - decoded.rest.length : decoded.text.length,
      ),
    );
    if (!isPlain) state.basis = 'known';
    if (isPlain && decoded.problem !== undefined) {
      Object.assign(state, { encoding: GUESSED, basis: 'guessed' });
      decoded = decodeText(GUESSED, bytes, isLast);
    }
  }
  state.rest = decoded.rest;
  if (state.basis === 'guessed') return checkGuess(decoded);
  if (decoded.problem === undefined) return decoded;
  return {
    ...decoded,
    problem: `${decoded.problem}, so the file is damaged, mixes encodings or has another. ${ADVICE}`,
  };
}

const ADVICE = `Save it as UTF-8, or name its code page, such as ${option('encoding', 'windows-1251')}`;

function checkGuess(decoded: DecodedText): DecodedText {
  const { text } = decoded;
  const stopAt = (offset: number, problem: string): DecodedText => ({
    ...decoded,
    text: text.slice(0, offset),
    problem,
  });
  const misread = text.search(MISREAD_UTF8);
  if (misread >= 0)
    return stopAt(
      misread,
      'this line is UTF-8, and an earlier one is not. Save the whole file in one encoding',
    );
  let [western, foreign, firstForeign] = [0, 0, -1];
  for (const { 0: run, index } of text.matchAll(BEYOND_ASCII)) {
    const isForeign = run.length >= FOREIGN_RUN && new Set(run.slice(0, 20)).size > 2;
    if (isForeign && firstForeign < 0) firstForeign = index;
    if (isForeign) foreign += run.length;
    else western += run.length;
  }
  const odd = foreign > western ? firstForeign : text.search(UNUSED);
  return odd < 0
    ? decoded
    : stopAt(odd, `the text is not UTF-8, and does not look like Windows-1252. ${ADVICE}`);
}
