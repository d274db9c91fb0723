import { invalid } from '../invalid.js';
import { decodeKey, type BlockAddress, type BlockKey } from './block-key.js';

const WELL_FORMED = /^([\w.~-]{1,64}):([\w.~-]{1,64})$/;

/** Splits a key into its two parts. Throws INVALID_ARGUMENT if it is not of the form `<dataFileId>:<blockId>`. */
export function parseBlockKey(key: BlockKey): {
  /** The id that the calls of `store.dataFiles` take. */
  dataFileId: string;
  /** Opaque, and meaningful only within its data file. */
  blockId: string;
} {
  const match = typeof key === 'string' ? WELL_FORMED.exec(key) : null;
  if (match === null) throw invalid('A block key', 'of the form <dataFileId>:<blockId>', key);
  return {
    /** The id that the calls of `store.dataFiles` take. */
    dataFileId: match[1],
    /** Opaque, and meaningful only within its data file. */
    blockId: match[2],
  };
}

/** `undefined` for a well-formed key that a store with this many shards cannot have issued. */
export function locate(key: BlockKey, shards: number): BlockAddress | undefined {
  const address = typeof key === 'string' ? decodeKey(key) : undefined;
  if (address === undefined) parseBlockKey(key);
  return address !== undefined && address.shard < shards ? address : undefined;
}
