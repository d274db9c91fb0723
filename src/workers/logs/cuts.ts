import { ByteWriter } from '../../protocol/byte-writer.js';
import type { CopyJob } from '../../protocol/jobs.js';
import { copyRanges } from '../chunks/copy-ranges.js';
import type { ShardFile } from '../shard/shard-file.js';
import type { LogFile } from './log-file.js';
import { PieceReader } from './piece-reader.js';
import { ENDS_ITEM, ENTRY_BYTES, entryPosition, makePiece, STARTS_ITEM, writePiece } from './pieces.js';
import type { ShardLog } from './shard-log.js';

const NO_BYTES = Buffer.alloc(0);

/** The number of the piece at which a file is cut, and its entry once it holds only what lies from `from` to `to`. */
function cutPiece(
  file: LogFile,
  position: number,
  from: number,
  to: number,
): { number: number; entry: Buffer } {
  const reader = new PieceReader(file);
  const number = reader.find(position);
  let piece = reader.entry(number);
  const [start, end] = [Math.max(piece.start, from), Math.min(piece.end, to)];
  if (start > piece.start || end < piece.end) {
    const bytes = reader.isLost(piece) ? NO_BYTES : Buffer.allocUnsafe(piece.end - piece.start);
    // A new checksum over damaged bytes would make them pass.
    if (bytes.length > 0 && reader.readIntact([piece], bytes) === 0) throw reader.damageAt(piece);
    const flags = piece.flags & ~(start > piece.start ? STARTS_ITEM : ENDS_ITEM);
    piece = makePiece(file.salt, start, end, flags, bytes.subarray(start - piece.start, end - piece.start));
  }
  const entry = new ByteWriter();
  writePiece(entry, piece);
  return { number, entry: entry.view() };
}

/** What a file's list of pieces becomes if the file ends at `position`. It changes nothing. */
export function cutEnd(file: LogFile, position: number): { keptPieces: number; entries: Buffer } {
  const { number, entry } = cutPiece(file, position - 1, file.start, position);
  return { keptPieces: number, entries: entry };
}

/** Copies a file from `position` on into its next generation, since no portable call frees the start of a file. */
export async function copyEnd(log: ShardLog, file: LogFile, position: number): Promise<LogFile> {
  const { number, entry } = cutPiece(file, position, position, file.end);
  // The copy reads the files by their names.
  for (const part of file.parts) part.writeOverlay();
  return makeCopy(log, file, { start: position, pieces: file.pieces - number }, async (copy) => {
    const { disk } = log.directory;
    await copyRanges(
      disk,
      job(file.data, copy.data, file.offsetOf(position), file.end - position, copy.offsetOf(position)),
    );
    await copyRanges(
      disk,
      job(file.entries, copy.entries, entryPosition(number), copy.pieces * ENTRY_BYTES, entryPosition(0)),
    );
    copy.writeEntries(0, entry);
  });
}

/** Makes the next generation of a file durable, under other names. */
async function makeCopy(
  log: ShardLog,
  file: LogFile,
  { start, pieces }: { start: number; pieces: number },
  fill: (copy: LogFile) => Promise<void>,
): Promise<LogFile> {
  await log.awaitTidy();
  // The last copy must have given up these names for good.
  await log.takeNames(file);
  await log.directory.syncNames(log.folder);
  const { index, end } = file;
  const copy = log.makeFile({ index, generation: file.generation + 1, start, end, pieces }, true);
  try {
    await log.establish(copy, () => fill(copy));
    return copy;
  } catch (error) {
    log.tidy(copy);
    throw error;
  }
}

function job(
  source: ShardFile,
  target: ShardFile,
  position: number,
  length: number,
  targetPosition: number,
): CopyJob {
  return {
    source: source.path,
    target: target.path,
    ranges: [position, length],
    targetPosition,
    totalBytes: length,
  };
}
