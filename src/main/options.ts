import { MAX_CHUNK_BYTES, MAX_SHARDS, MIB, MIN_CHUNK_BYTES } from '../protocol/limits.js';
import type { OpenOptions } from '../protocol/open-options.js';
import { checkChoice, checkFields, checkWholeNumber } from './input.js';

export const MAX_TIMER_MS = 2 ** 31 - 1;

export type Check = (name: string, value: unknown) => unknown;

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): Check {
  return (name, value) => checkWholeNumber(name, value, min, max);
}

export function oneOf(...choices: unknown[]): Check {
  return (name, value) => checkChoice(name, value, choices);
}

const CHECKS: Record<keyof OpenOptions, Check> = {
  shards: wholeNumber(1, MAX_SHARDS),
  chunkSize: wholeNumber(MIN_CHUNK_BYTES, MAX_CHUNK_BYTES),
  maxFileSize: wholeNumber(1),
  durability: oneOf('sync', 'buffered'),
  flushIntervalMs: wholeNumber(0, MAX_TIMER_MS),
  maxPendingBytes: wholeNumber(1),
  memoryBytes: wholeNumber(MIB),
  createIfMissing: oneOf(true, false),
  readOnly: oneOf(true, false),
  lockTimeoutMs: wholeNumber(0),
  shared: oneOf(true, false),
};

/** Returns the options that were given, leaving out those that are `undefined`. */
export function checkEach<Options extends object>(
  options: Options,
  checks: Record<keyof Options, Check>,
): Options {
  const names = Object.keys(checks) as (keyof Options & string)[];
  checkFields('options', options, names);
  const given = names.filter((name) => options[name] !== undefined);
  return Object.fromEntries(given.map((name) => [name, checks[name](name, options[name])])) as Options;
}

export function checkOptions(options: OpenOptions): OpenOptions {
  return checkEach(options, CHECKS);
}
