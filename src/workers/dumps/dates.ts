// Dates as people and spreadsheets write them. `Date.parse` would guess, and depends on the machine's zone.
import type { DateOrder } from '../../protocol/dump-formats.js';

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const DAY_FORMS = [
  /^(?<year>\d{4}|[+-]\d{6})(?<mark>[-/.])(?<month>\d\d?)\k<mark>(?<day>\d\d?)(?!\d)/,
  /^(?<first>\d\d?)(?<mark>[-/.]) ?(?<second>\d\d?)\k<mark> ?(?<third>\d{4}|\d\d)(?!\d)/,
  /^(?<day>\d\d?)\.?[- ](?<name>[a-z]{3,9})\.?[- ](?<year>\d{4}|\d\d)(?!\d)/i,
  /^(?<name>[a-z]{3,9})\.? (?<day>\d\d?),? (?<year>\d{4})(?!\d)/i,
];
const TIME =
  /^(?:T|,? )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s?([AP]M)? ?(?:Z|UTC|GMT|([+-])(\d\d)(?::?(\d\d))?)?$/i;
const ISO = /^(\d{4}|[+-]\d{6})-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d(:?\d\d)?))?$/;
/** As in Excel, 29 is 2029 and 30 is 1930. */
const FIRST_SHORT_YEAR = 30;

const SERIAL_OF_1970 = 25_569;
const SECONDS_A_DAY = 86_400;

export interface WrittenDate {
  /** `undefined` if there is no such day or time, or if it needs an order and none is given. */
  date: Date | undefined;
  needsOrder: boolean;
  hasShortYear: boolean;
}

/** `undefined` if the text does not have the form of a date. A time with no zone is UTC. */
export function parseDate(text: string, order: DateOrder | undefined): WrittenDate | undefined {
  for (const form of DAY_FORMS) {
    const match = form.exec(text);
    const time = match === null ? undefined : timeOf(text.slice(match[0].length));
    if (match === null || time === undefined) continue;
    const parts = match.groups as Partial<Record<string, string>>;
    const needsOrder = parts.first !== undefined;
    const ordered = [parts.first, parts.second, parts.third];
    const pick = (letter: string, named: string | undefined): string =>
      named ?? ordered[(order ?? 'dmy').indexOf(letter)] ?? '';
    const month = parts.name === undefined ? Number(pick('m', parts.month)) : monthOf(parts.name);
    if (parts.name !== undefined && month === 0) return undefined;
    const year = pick('y', parts.year);
    const date =
      needsOrder && order === undefined
        ? undefined
        : dateOf(yearOf(year), month, Number(pick('d', parts.day)), time);
    return { date, needsOrder, hasShortYear: year.length <= 2 };
  }
  return undefined;
}

/** `20240131`, or the days since 1900 that a spreadsheet saves for a date that has lost its format, such as `45322.5`. */
export function parseNumericDate(text: string): Date | undefined {
  if (/^\d{8}$/.test(text)) return parseIsoDate(text.replace(/(....)(..)/, '$1-$2-'));
  if (!/^[1-9]\d{4}([.,]\d+)?$/.test(text)) return undefined;
  return new Date(Math.round((Number(text.replace(',', '.')) - SERIAL_OF_1970) * SECONDS_A_DAY) * 1000);
}

/** A day, or a time that has its zone. */
export function parseIsoDate(text: string): Date | undefined {
  return ISO.test(text) ? parseDate(text, undefined)?.date : undefined;
}

function monthOf(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

function yearOf(digits: string): number {
  const year = Number(digits);
  return digits.length > 2 ? year : year + (year < FIRST_SHORT_YEAR ? 2000 : 1900);
}

/** Milliseconds from the day's midnight in UTC, or NaN if there is no such time. */
function timeOf(text: string): number | undefined {
  if (text === '') return 0;
  const match = TIME.exec(text) as (string | undefined)[] | null;
  if (match === null) return undefined;
  const [hour, minute, second, zoneHours, zoneMinutes] = [1, 2, 3, 7, 8].map((group) =>
    Number(match[group] ?? 0),
  );
  const half = match[5]?.toUpperCase();
  if (
    hour > (half === undefined ? 23 : 12) ||
    minute > 59 ||
    second > 59 ||
    zoneHours > 23 ||
    zoneMinutes > 59
  )
    return NaN;
  const hours = half === undefined ? hour : (hour % 12) + (half === 'PM' ? 12 : 0);
  const zone = (match[6] === '-' ? -1 : 1) * (zoneHours * 60 + zoneMinutes);
  return (
    ((hours * 60 + minute - zone) * 60 + second) * 1000 + Number((match[4] ?? '').padEnd(3, '0').slice(0, 3))
  );
}

function dateOf(year: number, month: number, day: number, time: number): Date | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  // `Date` would take 30 February for a day in March.
  if (date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day) return undefined;
  return Number.isNaN(date.setTime(date.getTime() + time)) ? undefined : date;
}
