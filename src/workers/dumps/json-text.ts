import { parseJson } from '../../protocol/records/json.js';
import { Refusal } from '../../protocol/records/kinds.js';
import { findFault, JsonFault, newWalk, walkOn } from './json-walk.js';
import { decodeText, detectEncoding } from './text-decoding.js';
import { badFormat, placeAfter, START } from './text-place.js';

const FRACTIONAL = /-?\d+[.eE][\d.eE+-]*/y;

/** Places what `parseJson` has thrown, or a `Refusal` of the value that it gave. `noun` is what to call that. */
export function faultOf(error: unknown, text: string, noun: string): JsonFault {
  const fault = findFault(text, true);
  if (fault !== undefined) return fault;
  if (!(error instanceof Refusal)) throw error;
  const walk = newWalk();
  const { path } = error;
  const isCause = (offset: number): boolean => {
    if (path.length > 0)
      return walk.path.length === path.length && walk.path.every((step, at) => step === path[at]);
    FRACTIONAL.lastIndex = offset;
    return !Number.isFinite(Number(FRACTIONAL.exec(text)?.[0] ?? 0));
  };
  const offset = walkOn(walk, text, 0, true, isCause);
  return new JsonFault(`the ${noun} holds ${error.describe()}`, walk.expecting === 'end' ? 0 : offset);
}

/** The text of a file that holds one JSON value, in any encoding that a dump may have. `admit` may refuse to have it parsed. */
export function decodeJsonDocument(name: string, bytes: Buffer, admit: (text: string) => void): string {
  const decoded = decodeText(detectEncoding(bytes), bytes, true);
  const text = decoded.text.replace(/^\ufeff+/, '');
  const refuse = (problem: string, offset: number): Error =>
    badFormat(name, placeAfter(START, text.slice(0, offset)), problem);
  if (decoded.problem !== undefined) throw refuse(`${decoded.problem}. Save it as UTF-8`, text.length);
  if (text.trim() === '') throw refuse('there is no JSON here', text.length);
  admit(text);
  try {
    parseJson(text);
    return text;
  } catch (error) {
    const { message, offset } = faultOf(error, text, 'value');
    throw refuse(message, offset);
  }
}
