import { allocateAnswer, type FrameWriter } from '../../protocol/frame.js';
import { KIB, MIB } from '../../protocol/limits.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import { checkReadBytes } from '../blocks/reads.js';
import { Pacer } from '../pacer.js';
import type { Answer } from '../shard/model.js';
import type { LogFile } from './log-file.js';
import { PieceReader } from './piece-reader.js';
import { ENDS_ITEM, isWholeItem, STARTS_ITEM, type Piece } from './pieces.js';
import type { ShardLog } from './shard-log.js';

// What is read without a pause, and what a page of items holds unless it is one large item.
const BATCH_BYTES = MIB;
export const PAGE_BYTES = 256 * KIB;
export const MAX_PIECES = 1024;

/** Yields between slices, and returns what writes the answer. */
export type Reading = Generator<void, (frame: FrameWriter) => void>;

/** A reading that takes several turns starts again if the log is pruned meanwhile, so it pins nothing. */
export function answerWith(log: ShardLog, begin: () => Reading, answer: Answer): void {
  let { prunings } = log;
  let reading = begin();
  let step = reading.next();
  const finish = async (): Promise<(frame: FrameWriter) => void> => {
    while (step.done !== true) {
      await new Pacer().rest();
      if (log.prunings !== prunings) [prunings, reading] = [log.prunings, begin()];
      step = reading.next();
    }
    return step.value;
  };
  if (step.done === true) answer.now(step.value);
  else answer.later(finish());
}

export function* readRange(log: ShardLog, { index, position }: LogPlace, size: number): Reading {
  const file = log.files.get(index);
  const isThere =
    file !== undefined && file.start < file.end && position >= file.start && position + size <= file.end;
  if (isThere) checkReadBytes(size);
  const bytes = isThere ? yield* readBytes(file, position, size) : undefined;
  return (frame) => {
    frame.u8(bytes === undefined ? 0 : 1);
    if (bytes !== undefined) frame.answer(bytes);
  };
}

/** The next whole items from a place on. There may be none, though the log goes on. */
export function* readPage(log: ShardLog, from: LogPlace): Reading {
  const file = nextFile(log, from);
  const position =
    file === undefined ? 0 : Math.max(file.start, file.index === from.index ? from.position : 0);
  const found = file === undefined ? noItemsUpTo(from.position) : yield* readItems(file, position);
  const next = { index: file?.index ?? from.index, position: found.end };
  return pageOf(found, next, nextFile(log, next) === undefined);
}

export function pageOf(
  { bytes, start, items }: Items,
  next: LogPlace,
  isLast: boolean,
): (frame: FrameWriter) => void {
  return (frame) => {
    frame.u32(next.index);
    frame.u32(next.position);
    frame.u8(isLast ? 1 : 0);
    frame.answer(bytes);
    frame.u32(start);
    frame.u32(items.length);
    for (const item of items) {
      frame.u32(item.start);
      frame.u32(item.end - item.start);
    }
  };
}

function nextFile(log: ShardLog, { index, position }: LogPlace): LogFile | undefined {
  const holdsMore = (file: LogFile | undefined): boolean =>
    file !== undefined &&
    file.index >= index &&
    file.end > Math.max(file.start, file.index === index ? position : 0);
  const near = [log.files.get(index), log.files.get(index + 1)].find(holdsMore);
  return near ?? (index >= log.current ? undefined : log.visibleFiles.find(holdsMore));
}

/** `undefined` if some of the bytes have been given up as lost. */
export function* readBytes(
  file: LogFile,
  position: number,
  size: number,
): Generator<void, Buffer | undefined> {
  const target = allocateAnswer(size);
  if (size === 0) return target;
  const reader = new PieceReader(file);
  const batch: Piece[] = [];
  for (const piece of reader.from(position)) {
    if (reader.isLost(piece)) return undefined;
    const isLast = piece.end >= position + size;
    batch.push(piece);
    if (!isLast && batch.length < MAX_PIECES && piece.end - batch[0].start < BATCH_BYTES) continue;

    const [from, to] = [batch[0].start - position, piece.end - position];
    const isInside = from >= 0 && to <= size;
    const bytes = isInside ? target.subarray(from, to) : Buffer.allocUnsafe(to - from);
    const intact = reader.readIntact(batch, bytes);
    if (intact < batch.length) throw reader.damageAt(batch[intact]);
    if (!isInside) bytes.copy(target, Math.max(0, from), Math.max(0, -from));
    if (isLast) break;
    batch.length = 0;
    yield;
  }
  return target;
}

export interface Items {
  /** What has been read, from `start` on. The positions up to `end` have been dealt with. Only the items in it have been verified. */
  bytes: Buffer;
  start: number;
  items: Pick<Piece, 'start' | 'end'>[];
  end: number;
}

export function noItemsUpTo(end: number): Items {
  return { bytes: Buffer.alloc(0), start: end, items: [], end };
}

/** What is passed over is verified too, or a damaged flag could hide an item. */
function* readItems(file: LogFile, position: number): Generator<void, Items> {
  const reader = new PieceReader(file);
  const pieces = choosePieces(reader, position);
  const [first, last] = [pieces[0], pieces[pieces.length - 1]];
  if (reader.isLost(first)) return noItemsUpTo(first.end);
  const startsItem = ({ start, flags }: Piece): boolean => start >= position && (flags & STARTS_ITEM) !== 0;

  if (pieces.length > 1 && (first.flags & ENDS_ITEM) === 0) {
    const bytes = (yield* readBytes(file, first.start, last.end - first.start)) as Buffer;
    const isWhole = startsItem(first) && (last.flags & ENDS_ITEM) !== 0;
    const item = { start: first.start, end: last.end };
    return isWhole ? { ...item, bytes, items: [item] } : noItemsUpTo(last.end);
  }

  const page = allocateAnswer(last.end - first.start);
  const intact = pieces.slice(0, reader.readIntact(pieces, page));
  if (intact.length === 0) throw reader.damageAt(first);
  const items = intact.filter((piece) => startsItem(piece) && (piece.flags & ENDS_ITEM) !== 0);
  return { bytes: page, start: first.start, items, end: intact[intact.length - 1].end };
}

/** Either the pieces of one item, or a run of items that are one piece each. Damage further on waits for its own page. */
function choosePieces(reader: PieceReader, position: number): Piece[] {
  const pieces: Piece[] = [];
  try {
    for (const piece of reader.from(position)) {
      const [first, last] = [pieces.at(0), pieces.at(-1)];
      if (first !== undefined && last !== undefined) {
        const continues = (last.flags & ENDS_ITEM) === 0 && !reader.isLost(last);
        const fits =
          isWholeItem(piece) && pieces.length < MAX_PIECES && piece.end - first.start <= PAGE_BYTES;
        if (
          continues
            ? reader.isLost(piece) || (piece.flags & STARTS_ITEM) !== 0
            : !(isWholeItem(first) && fits)
        )
          break;
      }
      pieces.push(piece);
    }
  } catch (error) {
    if (pieces.length === 0 || (pieces[pieces.length - 1].flags & ENDS_ITEM) === 0) throw error;
  }
  return pieces;
}
