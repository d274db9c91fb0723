import type { KeyspaceOptions } from '../index.js';
import { usage } from './failures.js';
import { toText } from './input.js';

export type Encodings = Required<KeyspaceOptions>;

export const VALUE_ENCODINGS = ['bytes', 'utf8', 'json', 'msgpack'] as const;

export function keyBytes(text: string, isHex: boolean): Buffer {
  if (!isHex) return Buffer.from(text);
  if (/^([\da-f]{2})*$/i.test(text)) return Buffer.from(text, 'hex');
  throw usage(`With --hex, the key must be pairs of hex digits, got ${JSON.stringify(text)}.`);
}

export function toKey(bytes: Buffer, { keys }: Encodings): string | Buffer {
  return keys === 'bytes' ? bytes : toText('The key', bytes);
}
