import { KeyBatchPacker, type KeyBatch } from '../../protocol/tables/batch.js';
import { checkChoice, checkFields, checkList } from '../input.js';
import type { Encodings } from './encodings.js';

/** One change in a keyspace's batch. */
export type KeyspaceOperation<Value, Key> =
  | {
      /** Adds the key, or replaces its value. */
      type: 'put';
      /** Up to 64 KiB. */
      key: Key;
      /** Encoded as the keyspace's `values` option says. */
      value: Value;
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
): KeyBatch {
  const packer = new KeyBatchPacker(shards);
  for (const operation of checkList('operations', operations)) addOperation(packer, operation, encodings);
  return packer.finish();
}

function addOperation<Value, Key>(
  packer: KeyBatchPacker,
  operation: KeyspaceOperation<Value, Key>,
  encodings: Encodings<Value, Key>,
): void {
  if (!isPlainlyRight(operation)) {
    checkFields<{ type: string; key: Key; value?: Value }>('Each operation', operation, [
      'type',
      'key',
      'value',
    ]);
    checkChoice("An operation's type", operation.type, ['put', 'delete']);
  }
  const key = encodings.encodeKey(operation.key);
  packer.add(key, operation.type === 'delete' ? undefined : encodings.encodeValue(operation.value));
}

/** The checks that name a fault cost as much as the rest of an operation. */
function isPlainlyRight(operation: unknown): boolean {
  if (typeof operation !== 'object' || operation === null || Array.isArray(operation)) return false;
  for (const field in operation) if (field !== 'type' && field !== 'key' && field !== 'value') return false;
  const { type } = operation as { type?: unknown };
  return type === 'put' || type === 'delete';
}
