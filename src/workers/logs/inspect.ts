import { ByteWriter } from '../../protocol/byte-writer.js';
import { isDamage } from '../../protocol/errors.js';
import type { Damage } from '../../protocol/upkeep-api.js';
import { PIECE_BYTES } from '../chunks/layout.js';
import { Pacer } from '../pacer.js';
import type { Inspection } from '../shard/model.js';
import type { LogFile } from './log-file.js';
import { PieceReader } from './piece-reader.js';
import { LOST, makePiece, MAX_PIECE_LENGTH, writePiece, type Piece } from './pieces.js';
import type { ShardLog } from './shard-log.js';

const pieceBuffer = Buffer.allocUnsafeSlow(PIECE_BYTES);

/** A run of damaged pieces. The intact ones on either side say which positions it covers. */
interface Hole {
  firstPiece: number;
  pieces: number;
  start: number;
  end: number;
}

/** A file that is pruned meanwhile is checked again. */
export function* inspectLog(log: ShardLog): Inspection {
  for (const { index } of log.visibleFiles) {
    for (let prunings = -1; prunings !== log.prunings;) {
      ({ prunings } = log);
      const file = log.files.get(index);
      if (file === undefined) break;
      yield* file.parts.flatMap((part) => part.inspectHeader());
      for (const finding of prunings === log.prunings ? findHoles(file) : []) {
        yield typeof finding === 'number' ? finding : describe(log, file, finding);
        if (prunings !== log.prunings) break;
      }
    }
  }
}

/** Rewrites the entries of damaged pieces in place, as lost ones. No position moves. The shard must be at rest. */
export async function giveUpPieces(log: ShardLog, index: number): Promise<boolean> {
  const [file, pacer] = [log.files.get(index), new Pacer()];
  if (file === undefined) return true;
  for (const hole of findHoles(file)) {
    if (typeof hole === 'number') {
      if (pacer.spend(hole)) await pacer.rest();
      continue;
    }
    const { firstPiece, pieces, start, end } = hole;
    if (end - start < pieces || end - start > pieces * MAX_PIECE_LENGTH) return false;
    const entries = new ByteWriter();
    const boundary = (number: number): number => start + Math.floor((number * (end - start)) / pieces);
    for (let number = 0; number < pieces; number++) {
      writePiece(
        entries,
        makePiece(file.salt, boundary(number), boundary(number + 1), LOST, Buffer.alloc(0)),
      );
    }
    file.writeEntries(firstPiece, entries.view());
  }
  log.prunings++;
  await file.entries.sync();
  return true;
}

/** Yields the holes, and between them the bytes that it has checked. */
function* findHoles(file: LogFile): Generator<number | Hole> {
  const { pieces, end } = file;
  const reader = new PieceReader(file);
  let [firstPiece, start] = [0, file.start];
  for (let number = 0; number < pieces; number++) {
    const piece = intactPiece(reader, number);
    if (piece === undefined || piece.start < start) {
      yield 0;
      continue;
    }
    if (number > firstPiece || piece.start > start)
      yield { firstPiece, pieces: number - firstPiece, start, end: piece.start };
    [firstPiece, start] = [number + 1, piece.end];
    yield (piece.flags & LOST) === 0 ? piece.end - piece.start : 0;
  }
  if (firstPiece < pieces || start < end) yield { firstPiece, pieces: pieces - firstPiece, start, end };
}

function intactPiece(reader: PieceReader, number: number): Piece | undefined {
  try {
    const piece = reader.entry(number);
    if (!reader.isPlausible(piece)) return undefined;
    if (reader.isLost(piece)) return piece;
    return reader.readIntact([piece], pieceBuffer.subarray(0, piece.end - piece.start)) === 1
      ? piece
      : undefined;
  } catch (error) {
    if (!isDamage(error)) throw error;
    return undefined;
  }
}

function describe({ id }: ShardLog, file: LogFile, { start, end }: Hole): Damage {
  const { message } = new PieceReader(file).damageAt({ start, end });
  return {
    file: file.data.path,
    message,
    items: { log: id, index: file.index, position: start, size: end - start },
  };
}
