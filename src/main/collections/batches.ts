import { ignore } from '../../protocol/errors.js';
import type { NewRecords, Soon } from '../../protocol/link/record-writes.js';
import { isFullBatch, packBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { iterateOnce } from '../spent-sources.js';
import type { Encoded } from './items.js';

export interface Batches extends NewRecords {
  /** Lets a generator of the caller's clean up after a failure. */
  close?: () => void;
}

export function toBatch(encoded: readonly Encoded[], shards: number): Soon<RecordBatch> {
  if (encoded.every((record) => Buffer.isBuffer(record))) return packBatch(encoded, shards);
  const batch = Promise.all(encoded.map(async (record) => record)).then((records) =>
    packBatch(records, shards),
  );
  // It is awaited only once the write has its turn.
  batch.catch(ignore);
  return batch;
}

/** Encodes items as their batches are asked for. Only the last batch is not full, and it may be empty. */
export function* inBatches<Item>(
  items: Iterable<Item>,
  encode: (item: Item) => Encoded,
  shards: number,
): Generator<{ batch: Soon<RecordBatch>; isLast: boolean }> {
  let encoded: Encoded[] = [];
  let bytes = 0;
  for (const item of items) {
    const record = encode(item);
    encoded.push(record);
    if (!(record instanceof Promise)) bytes += record.length;
    if (!isFullBatch(encoded.length, bytes)) continue;
    yield { batch: toBatch(encoded, shards), isLast: false };
    [encoded, bytes] = [[], 0];
  }
  yield { batch: toBatch(encoded, shards), isLast: true };
}

/** A one-shot iterator is read as the call goes on. A container is read now, since its owner may use it again. */
export function batchesOf(
  items: Iterable<unknown>,
  encode: (item: unknown) => Encoded,
  encodeLater: (item: unknown) => () => Encoded,
  shards: number,
): Batches {
  const isOneShot = typeof (items as Partial<Iterator<unknown>>).next === 'function';
  const source = iterateOnce(items);
  const batches = inBatches(source, encode, shards);
  const ready: Soon<RecordBatch>[] = [];
  for (;;) {
    const { batch, isLast } = batches.next().value as { batch: Soon<RecordBatch>; isLast: boolean };
    ready.push(batch);
    if (isLast) return { ready, rest: undefined };
    if (isOneShot) return { ready, rest: batchesAlone(batches), close: () => void batches.return(undefined) };
    // An asynchronous schema may ask a server about each item, so it gets a batch at a time.
    if (batch instanceof Promise) break;
  }
  const later = Array.from(source, (item) => encodeLater(item));
  return { ready, rest: batchesAlone(inBatches(later, (encode) => encode(), shards)) };
}

function* batchesAlone(batches: Iterable<{ batch: Soon<RecordBatch> }>): Generator<Soon<RecordBatch>> {
  for (const { batch } of batches) yield batch;
}
