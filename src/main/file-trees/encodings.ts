import { deserialize } from 'node:v8';
import { Malformed } from '../../protocol/byte-reader.js';
import { messageOf, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { StepOutput } from '../../protocol/file-trees/steps.js';
import { checkHeapRoom } from '../../protocol/heap-room.js';
import { MAX_CALL_BYTES } from '../../protocol/limits.js';
import { encodeValue } from '../../protocol/records/codec.js';
import { decodeForeign } from '../../protocol/records/foreign.js';
import { parseJson, toJson } from '../../protocol/records/json.js';
import { encodeWithin } from '../tables/values.js';

/** A string, an empty container, or punctuation. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\[\]|\{\}|[[\]{},:]/g;

/** Lays out compact JSON as `JSON.stringify` does with two spaces. That itself would refuse a BigInt and lose -0. */
function indent(json: string): string {
  let depth = 0;
  const newLine = (): string => `\n${'  '.repeat(depth)}`;
  return json.replace(TOKEN, (token) => {
    if (token.length > 1) return token;
    if (token === ':') return ': ';
    if (token === ',') return token + newLine();
    const opens = token === '[' || token === '{';
    depth += opens ? 1 : -1;
    return opens ? token + newLine() : newLine() + token;
  });
}

export function jsonBytes(value: unknown, pretty: boolean): Buffer {
  return encodeWithin('The value', value, MAX_CALL_BYTES, () => {
    const json = toJson(value);
    return Buffer.from(pretty ? indent(json) : json);
  });
}

export function messagePackBytes(value: unknown): Buffer {
  return encodeWithin('The value', value, MAX_CALL_BYTES, encodeValue);
}

export function decodeJson(path: string, { text, valueBytes }: StepOutput<'readJson'>): unknown {
  checkHeapRoom(path, text.length + valueBytes);
  return parseJson(deserialize(text) as string);
}

export function decodeMessagePack(path: string, bytes: Buffer): unknown {
  try {
    return decodeForeign(bytes, (heapBytes) => checkHeapRoom(path, heapBytes));
  } catch (cause) {
    if (systemCode(cause) === 'TOO_LARGE') throw cause;
    const problem = (cause instanceof Malformed ? cause.problem : messageOf(cause)).slice(0, 100);
    throw new ShardkeepError('BAD_FORMAT', `${path} is not one MessagePack value: ${problem}.`, { cause });
  }
}
