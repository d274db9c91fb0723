import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { LogFileState } from './log-file.js';
import type { LogNaming } from './shard-log.js';

/** The changes to logs, as the WAL holds them. These numbers are part of the on-disk format. */
export const LogEffect = {
  Create: 0x30,
  /** A file's new end. It serves for an append and for a cut. */
  SetEnd: 0x31,
  Replace: 0x32,
  DropFile: 0x33,
  Remove: 0x34,
  /** Says when a file took its last append, as the next file takes its first. */
  Seal: 0x35,
} as const;

export interface SetEnd {
  type: typeof LogEffect.SetEnd;
  index: number;
  end: number;
  /** The file keeps this many pieces, and gains those of `entries`. */
  keptPieces: number;
  entries: Uint8Array;
  /** The bytes before `end`, unless they are durable in the file already. */
  payload: Uint8Array;
}

export type LogChange = { log: number } & (
  | ({ type: typeof LogEffect.Create } & LogNaming)
  | SetEnd
  | { type: typeof LogEffect.Replace; file: LogFileState }
  | { type: typeof LogEffect.DropFile; index: number }
  | { type: typeof LogEffect.Remove }
  | { type: typeof LogEffect.Seal; index: number; appendedAt: number }
);

export function writeNaming(writer: ByteWriter, { filePrefix, filePadding }: LogNaming): void {
  writer.bytes(Buffer.from(filePrefix));
  writer.u8(filePadding);
}

export function readNaming(reader: ByteReader): LogNaming {
  return { filePrefix: reader.bytes().toString(), filePadding: reader.u8() };
}

export function writeFileState(writer: ByteWriter, file: LogFileState): void {
  for (const word of [file.index, file.generation, file.start, file.end, file.pieces]) writer.u32(word);
}

export function readFileState(reader: ByteReader): LogFileState {
  const [index, generation, start, end, pieces] = Array.from({ length: 5 }, () => reader.u32());
  return { index, generation, start, end, pieces };
}

export function writeChange(writer: ByteWriter, change: LogChange): void {
  writer.u8(change.type);
  writer.u32(change.log);
  if (change.type === LogEffect.Create) writeNaming(writer, change);
  if (change.type === LogEffect.Replace) writeFileState(writer, change.file);
  if ('index' in change) writer.u32(change.index);
  if (change.type === LogEffect.Seal) writer.u64(change.appendedAt);
  if (change.type !== LogEffect.SetEnd) return;
  writer.u32(change.end);
  writer.u32(change.keptPieces);
  writer.bytes(change.entries);
  writer.bytes(change.payload);
}

export function readChange(type: number, reader: ByteReader): LogChange {
  const log = reader.u32();
  switch (type) {
    case LogEffect.Create:
      return { type, log, ...readNaming(reader) };
    case LogEffect.SetEnd: {
      const [index, end, keptPieces] = [reader.u32(), reader.u32(), reader.u32()];
      return { type, log, index, end, keptPieces, entries: reader.bytes(), payload: reader.bytes() };
    }
    case LogEffect.Replace:
      return { type, log, file: readFileState(reader) };
    case LogEffect.DropFile:
      return { type, log, index: reader.u32() };
    case LogEffect.Remove:
      return { type, log };
    case LogEffect.Seal:
      return { type, log, index: reader.u32(), appendedAt: reader.u64() };
    default:
      throw new ShardkeepError('CORRUPTED', `A log effect has the unknown type ${type}.`);
  }
}
