import type { FrameReader, FrameWriter, Payload } from '../frame.js';
import { readBlockId, writeBlockId, type BlockId, type BlockKey } from './block-key.js';

export const BLOCK_MODEL = 1;

export const BlockOp = {
  Write: 0x10,
  Free: 0x11,
  /** Turns a draft into a block. A stream has filled it, or else it gets the operation's data. */
  Adopt: 0x12,
  ClearFile: 0x13,
  DeleteFile: 0x14,
  /** Replaces a data file with its compacted copy. */
  SwapFile: 0x15,
  /** Fails the commit as CONFLICT unless the block exists. */
  Expect: 0x16,
} as const;

/** Stands for every data file of the shard. Real files are numbered from 1. */
export const ALL_FILES = 0;

export type FileOperationType =
  typeof BlockOp.ClearFile | typeof BlockOp.DeleteFile | typeof BlockOp.SwapFile;

export type BlockOperation<Data> =
  | { type: typeof BlockOp.Write; data: Data }
  | { type: typeof BlockOp.Free; id: BlockId }
  | { type: typeof BlockOp.Expect; id: BlockId }
  | { type: typeof BlockOp.Adopt; draft: number; size: number; data: Data }
  | { type: FileOperationType; file: number };

/** For a free, the bytes freed. Other numbers are 0. */
export type BlockResults = Record<typeof BlockOp.Write | typeof BlockOp.Adopt, BlockKey> &
  Record<typeof BlockOp.Free | typeof BlockOp.Expect | FileOperationType, number>;

export function writeBlockOperation(frame: FrameWriter, operation: BlockOperation<Payload>): void {
  if (operation.type === BlockOp.Adopt)
    for (const field of [operation.draft, operation.size]) frame.u64(field);
  if (operation.type === BlockOp.Write || operation.type === BlockOp.Adopt) frame.payload(operation.data);
  else if (operation.type === BlockOp.Free || operation.type === BlockOp.Expect)
    writeBlockId(frame, operation.id);
  else frame.u32(operation.file);
}

export function readBlockOperation(type: number, frame: FrameReader): BlockOperation<Buffer> {
  if (type === BlockOp.Write) return { type, data: frame.payload() };
  if (type === BlockOp.Free || type === BlockOp.Expect) return { type, id: readBlockId(frame) };
  if (type === BlockOp.Adopt) return { type, draft: frame.u64(), size: frame.u64(), data: frame.payload() };
  return { type: type as FileOperationType, file: frame.u32() };
}
