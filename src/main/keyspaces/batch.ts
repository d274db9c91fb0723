import { invalid } from '../../protocol/invalid.js';
import { KeyBatchPacker, type KeyBatch } from '../../protocol/tables/batch.js';
import { checkChoice, checkFields, checkList } from '../input.js';
import type { Encodings } from './encodings.js';
import { checkTtl } from './put-options.js';

/** One change in a keyspace's batch. */
export type KeyspaceOperation<Value, Key> =
  | {
      /** Adds the key, or replaces its value. */
      type: 'put';
      /** Up to 64 KiB. */
      key: Key;
      /** Encoded as the keyspace's `values` option says. */
      value: Value;
      /** As `put` takes it. */
      ttlMs?: number | undefined;
    }
  | {
      /** Removes the key, if it exists. */
      type: 'delete';
      /** Up to 64 KiB. */
      key: Key;
    };

export function packOperations<Value, Key>(
  operations: readonly KeyspaceOperation<Value, Key>[],
  encodings: Encodings<Value, Key>,
  shards: number,
  home: number | undefined,
): KeyBatch {
  const packer = new KeyBatchPacker(shards, home);
  for (const operation of checkList('operations', operations)) addOperation(packer, operation, encodings);
  return packer.finish();
}

function addOperation<Value, Key>(
  packer: KeyBatchPacker,
  operation: KeyspaceOperation<Value, Key>,
  encodings: Encodings<Value, Key>,
): void {
  if (!isPlainlyRight(operation)) {
    checkFields<{ type: string; key: Key; value?: Value; ttlMs?: unknown }>('Each operation', operation, [
      'type',
      'key',
      'value',
      'ttlMs',
    ]);
    checkChoice("An operation's type", operation.type, ['put', 'delete']);
  }
  const key = encodings.encodeKey(operation.key);
  const { ttlMs } = operation as { ttlMs?: unknown };
  if (operation.type === 'put') packer.add(key, encodings.encodeValue(operation.value), checkTtl(ttlMs));
  else if (ttlMs === undefined) packer.add(key, undefined);
  else throw invalid("A delete's ttlMs", 'left out', ttlMs);
}

/** The checks that name a fault cost as much as the rest of an operation. */
function isPlainlyRight(operation: unknown): boolean {
  if (typeof operation !== 'object' || operation === null || Array.isArray(operation)) return false;
  for (const field in operation)
    if (field !== 'type' && field !== 'key' && field !== 'value' && field !== 'ttlMs') return false;
  const { type } = operation as { type?: unknown };
  return type === 'put' || type === 'delete';
}
