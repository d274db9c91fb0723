// Parsers of arguments, for commander.
import { InvalidArgumentError } from 'commander';
import type { LogLocation, SearchOptions } from '../index.js';

type Sort = NonNullable<SearchOptions['sort']>;

export const STORE_HELP = "the store's directory";

export function wholeNumber(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a whole number, from 0 on.');
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** `age:desc,name`, or `{"age":-1,"name":1}`. */
export function sortOrder(text: string, earlier: Sort = {}): Sort {
  const refusal = new InvalidArgumentError('It must be like age:desc,name or {"age":-1,"name":1}.');
  if (text.trimStart().startsWith('{')) {
    try {
      return { ...earlier, ...(JSON.parse(text) as Sort) };
    } catch {
      throw refusal;
    }
  }
  const fields = text.split(',').map((part): [string, 1 | -1] => {
    const match = /^([^:-][^:]*)(?::(asc|desc|1|-1))?$/.exec(part.trim());
    if (match === null) throw refusal;
    return [match[1], ['desc', '-1'].includes(match[2]) ? -1 : 1];
  });
  return { ...earlier, ...Object.fromEntries(fields) };
}

export function formatLocation({ index, position, size }: LogLocation): string {
  return `${index}:${position}+${size}`;
}

export function logLocation(text: string): LogLocation {
  const match = /^(\d+):(\d+)\+(\d+)$/.exec(text);
  if (match === null) throw new InvalidArgumentError('It must be index:position+size, as tail prints it.');
  const [index, position, size] = match.slice(1).map(Number);
  return { index, position, size };
}
