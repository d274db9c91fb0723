import { corrupted, ShardkeepError } from '../../protocol/errors.js';
import { checksum } from './checksum.js';

export const FORMAT_VERSION = 1;
export const FILE_HEADER_BYTES = 48;

const MAGIC = 'SHRDKEEP';
const VERSION_AT = 8;
const KIND_AT = 12;
const STORE_ID_AT = 16;
const SHARD_AT = 32;
const NUMBER_AT = 36;
const GENERATION_AT = 40;
const CHECKSUM_AT = 44;

/** What a file says it is, so that one from another store, shard or time is never taken for it. */
export interface FileIdentity {
  kind: 'MANI' | 'WLOG' | 'CKPT' | 'DATA' | 'VALS' | 'LDAT' | 'LIDX';
  storeId: string;
  shard: number;
  number: number;
  generation: number;
}

export function encodeFileHeader(identity: FileIdentity): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(MAGIC, 0, 'latin1');
  header.writeUInt32LE(FORMAT_VERSION, VERSION_AT);
  header.write(identity.kind, KIND_AT, 'latin1');
  header.write(identity.storeId, STORE_ID_AT, 'hex');
  header.writeUInt32LE(identity.shard, SHARD_AT);
  header.writeUInt32LE(identity.number, NUMBER_AT);
  header.writeUInt32LE(identity.generation, GENERATION_AT);
  header.writeUInt32LE(checksum(header.subarray(0, CHECKSUM_AT)), CHECKSUM_AT);
  return header;
}

/** Checks the header at the start of `bytes`, and returns what the file says it is. */
export function decodeFileHeader(path: string, bytes: Buffer): FileIdentity {
  if (bytes.length < FILE_HEADER_BYTES) throw corrupted(path, 'it is too short to hold its header');
  if (bytes.toString('latin1', 0, MAGIC.length) !== MAGIC) throw corrupted(path, 'its magic number is wrong');
  if (checksum(bytes.subarray(0, CHECKSUM_AT)) !== bytes.readUInt32LE(CHECKSUM_AT)) {
    throw corrupted(path, 'its header fails its checksum');
  }
  const version = bytes.readUInt32LE(VERSION_AT);
  if (version !== FORMAT_VERSION) {
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${path} has format version ${version}, and this release reads version ${FORMAT_VERSION}. Upgrade shardkeep.`,
    );
  }
  return {
    kind: bytes.toString('latin1', KIND_AT, STORE_ID_AT) as FileIdentity['kind'],
    storeId: bytes.toString('hex', STORE_ID_AT, SHARD_AT),
    shard: bytes.readUInt32LE(SHARD_AT),
    number: bytes.readUInt32LE(NUMBER_AT),
    generation: bytes.readUInt32LE(GENERATION_AT),
  };
}

export function checkFileHeader(path: string, bytes: Buffer, expected: FileIdentity): void {
  if (decodeFileHeader(path, bytes).storeId !== expected.storeId)
    throw corrupted(path, 'it belongs to another store');
  if (!encodeFileHeader(expected).equals(bytes.subarray(0, FILE_HEADER_BYTES))) {
    throw corrupted(path, "it holds the contents of another of the store's files");
  }
}
