import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { locate } from '../../protocol/blocks/locate.js';
import { MAX_CALL_BYTES } from '../../protocol/limits.js';
import type { BatchResult } from '../../protocol/link/blocks.js';
import type { Link } from '../../protocol/link/link.js';
import {
  checkFields,
  checkItemCount,
  checkList,
  checkWriteBytes,
  leastByteLength,
  toBytes,
  type Bytes,
} from '../input.js';

/** Changes that happen together or not at all. */
export interface Batch {
  /** The contents of new blocks, whose keys come back in this order. */
  writes?: readonly Bytes[];
  /** Keys to give up. One that is unknown or freed already counts for 0 bytes. */
  frees?: readonly BlockKey[];
}

export async function commitBatch(link: Link, batch: Batch): Promise<BatchResult> {
  const { writes = [], frees = [] } = checkFields('batch', batch, ['writes', 'frees']);
  const count = checkList('writes', writes).length + checkList('frees', frees).length;
  checkItemCount('A batch', count);
  checkWriteBytes(
    'A batch',
    writes.reduce((total, data) => total + leastByteLength(data, MAX_CALL_BYTES - total), 0),
  );
  // `Array.from` visits the holes of a sparse array, which `map` would skip.
  const values = Array.from(writes, (data) => toBytes('Each of writes', data));
  const addresses = Array.from(frees, (key) => locate(key, link.options.shards));
  const bytes = values.reduce((total, value) => total + value.length, 0);
  checkWriteBytes('A batch', bytes);
  link.calls.checkWritable();
  return link.blocks.batch(
    values,
    addresses.filter((address) => address !== undefined),
  );
}
