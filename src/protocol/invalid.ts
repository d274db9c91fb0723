import { inspect } from 'node:util';
import { ShardkeepError } from './errors.js';

export function invalid(name: string, expectation: string, value: unknown): ShardkeepError {
  const received =
    typeof value === 'string'
      ? JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value)
      : inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 20, breakLength: Infinity });
  return new ShardkeepError('INVALID_ARGUMENT', `${name} must be ${expectation}, got ${received}.`);
}
