import type { FrameReader, FrameWriter, Payload } from '../frame.js';

export const LOG_MODEL = 3;

/** Indexes, positions and sizes are 32 bits. */
export const MAX_LOG_NUMBER = 2 ** 32 - 1;
export const MAX_FILE_PREFIX_BYTES = 128;
export const MAX_FILE_PADDING = 32;

export const LogOp = {
  Create: 0x30,
  Append: 0x31,
  /** Removes a file's bytes from a position on. Some must be left. */
  CutEnd: 0x32,
  /** Replaces a file with the copy that `copyLogEnd` has made. */
  CutStart: 0x33,
  DropFile: 0x34,
  Remove: 0x35,
} as const;

/** Each starts with a log, an index and a position (3 × u32). */
export const LogQuery = {
  /** Then a size (u32). Answered as a read of one block is. */
  Read: 0x30,
  /**
   * Answered with an index and a position from which to go on (2 × u32), whether that is the end (u8),
   * a payload with a stretch of that file and its position (u32), and a count (u32) of the items in it,
   * each a position and a size (2 × u32).
   */
  Page: 0x31,
  /** Then the most items to give (u32). Answered as `Page` is, with the items before the place, and going on backwards. */
  PageBefore: 0x32,
} as const;

/** A place between two bytes of a log. */
export interface LogPlace {
  index: number;
  position: number;
}

export const LOG_START: LogPlace = { index: 0, position: 0 };
/** It lies behind every item. */
export const LOG_END: LogPlace = { index: MAX_LOG_NUMBER, position: MAX_LOG_NUMBER };

export type PruningType = typeof LogOp.CutEnd | typeof LogOp.CutStart | typeof LogOp.DropFile;

export type LogOperation<Data> = { log: number } & (
  | { type: typeof LogOp.Create; filePrefix: string; filePadding: number }
  | { type: typeof LogOp.Append; maxFileSize: number; data: Data }
  | ({ type: PruningType } & LogPlace)
  | { type: typeof LogOp.Remove }
);

/** For an append, where it starts. Otherwise 0. */
export type LogResults = Record<typeof LogOp.Append, LogPlace> &
  Record<typeof LogOp.Create | PruningType | typeof LogOp.Remove, number>;

export function writeLogOperation(frame: FrameWriter, operation: LogOperation<Payload>): void {
  frame.u32(operation.log);
  if (operation.type === LogOp.Append) {
    frame.u32(operation.maxFileSize);
    frame.payload(operation.data);
  } else if (operation.type === LogOp.Create) {
    frame.bytes(Buffer.from(operation.filePrefix));
    frame.u8(operation.filePadding);
  } else if (operation.type !== LogOp.Remove) {
    frame.u32(operation.index);
    frame.u32(operation.position);
  }
}

export function readLogOperation(type: number, frame: FrameReader): LogOperation<Buffer> {
  const log = frame.u32();
  if (type === LogOp.Append) return { type, log, maxFileSize: frame.u32(), data: frame.payload() };
  if (type === LogOp.Create)
    return { type, log, filePrefix: frame.bytes().toString(), filePadding: frame.u8() };
  if (type === LogOp.Remove) return { type, log };
  return { type: type as PruningType, log, index: frame.u32(), position: frame.u32() };
}
