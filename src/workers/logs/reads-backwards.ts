import { allocateAnswer } from '../../protocol/frame.js';
import { LOG_START, type LogPlace } from '../../protocol/logs/operations.js';
import type { LogFile } from './log-file.js';
import { PieceReader } from './piece-reader.js';
import { ENDS_ITEM, isWholeItem, STARTS_ITEM, type Piece } from './pieces.js';
import { MAX_PIECES, noItemsUpTo, PAGE_BYTES, pageOf, readBytes, type Items, type Reading } from './reads.js';
import type { ShardLog } from './shard-log.js';

/** The last whole items before a place, up to `count`. There may be none, though the log has earlier ones. */
export function* readPageBefore(log: ShardLog, from: LogPlace, count: number): Reading {
  const file = previousFile(log, from);
  if (file === undefined) return pageOf(noItemsUpTo(0), LOG_START, true);
  const position = endBefore(file, from);
  const found = count === 0 ? noItemsUpTo(position) : yield* readItemsBefore(file, position, count);
  const next = { index: file.index, position: found.start };
  return pageOf(found, next, previousFile(log, next) === undefined);
}

function endBefore(file: LogFile, { index, position }: LogPlace): number {
  return file.index === index ? Math.min(file.end, position) : file.end;
}

function previousFile(log: ShardLog, from: LogPlace): LogFile | undefined {
  const holdsMore = (file: LogFile | undefined): boolean =>
    file !== undefined && file.index <= from.index && endBefore(file, from) > file.start;
  const near = [log.files.get(from.index), log.files.get(from.index - 1)].find(holdsMore);
  return near ?? log.visibleFiles.findLast(holdsMore);
}

/** What is passed over is verified too, or a damaged flag could hide an item. */
function* readItemsBefore(file: LogFile, position: number, count: number): Generator<void, Items> {
  const reader = new PieceReader(file);
  const pieces = choosePiecesBefore(reader, position, Math.min(count, MAX_PIECES)).reverse();
  const [first, last] = [pieces[0], pieces[pieces.length - 1]];
  if (reader.isLost(last)) return noItemsUpTo(last.start);
  if (isWholeItem(last)) return readNewestIntact(reader, pieces, position);

  const item = { start: first.start, end: last.end };
  const bytes = (yield* readBytes(file, item.start, item.end - item.start)) as Buffer;
  const isWhole = (first.flags & STARTS_ITEM) !== 0 && (last.flags & ENDS_ITEM) !== 0 && item.end <= position;
  return isWhole ? { ...item, bytes, items: [item] } : noItemsUpTo(item.start);
}

/** Damage further back waits for its own page. */
function readNewestIntact(reader: PieceReader, all: Piece[], position: number): Items {
  for (let pieces = all; ;) {
    const [{ start }, last] = [pieces[0], pieces[pieces.length - 1]];
    const bytes = allocateAnswer(last.end - start);
    const intact = reader.readIntact(pieces, bytes);
    if (intact === pieces.length)
      return { bytes, start, end: last.end, items: pieces.filter(({ end }) => end <= position) };
    if (pieces[intact] === last) throw reader.damageAt(last);
    pieces = pieces.slice(intact + 1);
  }
}

/** Either the pieces of one item, or a run of items that are one piece each. The newest comes first. */
function choosePiecesBefore(reader: PieceReader, position: number, count: number): Piece[] {
  const pieces: Piece[] = [];
  const startsItem = ({ flags }: Piece): boolean => (flags & STARTS_ITEM) !== 0;
  const belongs = (piece: Piece, newest: Piece): boolean =>
    isWholeItem(newest)
      ? isWholeItem(piece) && pieces.length < count && newest.end - piece.start <= PAGE_BYTES
      : !reader.isLost(piece) && (piece.flags & ENDS_ITEM) === 0;
  try {
    for (const piece of reader.backFrom(position - 1)) {
      if (pieces.length > 0 && !belongs(piece, pieces[0])) break;
      pieces.push(piece);
      if (reader.isLost(piece) || (startsItem(piece) && !isWholeItem(piece))) break;
    }
  } catch (error) {
    if (pieces.length === 0 || !isWholeItem(pieces[0])) throw error;
  }
  return pieces;
}
