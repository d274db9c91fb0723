import type { KeyspaceOptions, Store } from '../index.js';
import { hasCode, usage } from './failures.js';
import { toText } from './input.js';

export type Encodings = Required<KeyspaceOptions>;

export const VALUE_ENCODINGS = ['bytes', 'utf8', 'json', 'msgpack'] as const;
const KEY_ENCODINGS = ['utf8', 'bytes'] as const;

/** Of a keyspace that exists. It opens only under the encodings that it was created with. */
export async function encodingsOf(store: Store, name: string): Promise<Encodings> {
  const find = async <Choice>(option: keyof Encodings, choices: readonly Choice[]): Promise<Choice> => {
    let refusal: unknown;
    for (const choice of choices) {
      try {
        await store.keyspace(name, { [option]: choice });
        return choice;
      } catch (error) {
        if (!hasCode(error, 'INCOMPATIBLE')) throw error;
        refusal = error;
      }
    }
    throw refusal;
  };
  return { keys: await find('keys', KEY_ENCODINGS), values: await find('values', VALUE_ENCODINGS) };
}

export function keyBytes(text: string, isHex: boolean): Buffer {
  if (!isHex) return Buffer.from(text);
  if (/^([\da-f]{2})*$/i.test(text)) return Buffer.from(text, 'hex');
  throw usage(`With --hex, the key must be pairs of hex digits, got ${JSON.stringify(text)}.`);
}

export function toKey(bytes: Buffer, { keys }: Encodings): string | Buffer {
  return keys === 'bytes' ? bytes : toText('The key', bytes);
}
