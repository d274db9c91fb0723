import type { DecimalMark } from '../../../protocol/dump-formats.js';
import { SAFE_INTEGERS } from '../../../protocol/records/json.js';

export const SHORT_INTEGER = /^(0|-?[1-9]\d{0,14})$/;
/** Longer digits are no quantity, and take long to convert. */
const MAX_CHARACTERS = 1000;

/** The other mark, a space or an apostrophe may part the thousands. */
function formOf(mark: string, other: string): RegExp {
  const grouped = `[1-9]\\d{0,2}([${other} \\u00a0\\u202f'’])\\d{3}(?:\\3\\d{3})*`;
  return new RegExp(`^([-+−]?)(${grouped}|\\d*)(?:[${mark}](\\d+))?([eE][-+]?\\d+)?$`);
}

const FORMS = { '.': formOf('.', ','), ',': formOf(',', '.') };

const CURRENCY = /^([-+−]?)\p{Sc}\s?|\s?\p{Sc}$/u;

/** Takes `$5` for 5, and the `(5)` of accountants for -5. */
function withoutCurrency(text: string): string {
  const isDebit = text.startsWith('(') && text.endsWith(')');
  return isDebit ? `-${withoutCurrency(text.slice(1, -1))}` : text.replace(CURRENCY, '$1');
}

export function isAmount(text: string): boolean {
  return (
    text.length < 40 &&
    /\p{Sc}/u.test(text) &&
    (parseNumber(text, '.', true) ?? parseNumber(text, ',', true)) !== undefined
  );
}

export interface WrittenNumber {
  value: number | bigint;
  isGrouped: boolean;
  hasFraction: boolean;
}

/**
 * `undefined` if the text is no number with that decimal mark. Unless `isForced`, neither is what a number
 * would spoil: the zeros of `007`, the plus of a telephone number, a currency sign, or a long amount's digits.
 */
export function parseNumber(text: string, mark: DecimalMark, isForced: boolean): WrittenNumber | undefined {
  if (text.length > MAX_CHARACTERS) return undefined;
  const match = FORMS[mark].exec(isForced ? withoutCurrency(text) : text) as (string | undefined)[] | null;
  if (match === null) return undefined;
  const [, sign = '', whole = '', grouping, fraction, exponent] = match;
  if (whole === '' && fraction === undefined) return undefined;
  const digits = grouping === undefined ? whole : whole.replaceAll(grouping, '');
  const integer = `${sign === '-' || sign === '−' ? '-' : ''}${digits}`;
  const isInteger = fraction === undefined && exponent === undefined;
  const value =
    isInteger && !SAFE_INTEGERS(integer)
      ? BigInt(integer)
      : Number(`${integer}.${fraction ?? 0}${exponent ?? ''}`);
  if (typeof value === 'number' && !Number.isFinite(value)) return undefined;
  const isSpoilt =
    /^0\d/.test(digits) ||
    (sign === '+' && fraction === undefined) ||
    (!isInteger && digits.length > 15) ||
    (value === 0 && /[1-9]/.test(digits + (fraction ?? '')));
  if (isSpoilt && !isForced) return undefined;
  return { value, isGrouped: grouping !== undefined, hasFraction: fraction !== undefined };
}
