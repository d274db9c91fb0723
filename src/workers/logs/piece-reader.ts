import { basename } from 'node:path';
import { corrupted, type ShardkeepError } from '../../protocol/errors.js';
import { PIECE_BYTES } from '../chunks/layout.js';
import type { LogFile } from './log-file.js';
import { ENTRY_BYTES, entryPosition, isIntact, LOST, readPiece, type Piece } from './pieces.js';

const WINDOW_ENTRIES = 64;
const NO_BYTES = Buffer.alloc(0);

/** Finds and verifies the pieces of a file, for one read. No entry stays in memory afterwards. */
export class PieceReader {
  readonly #file: LogFile;
  #window: Buffer = NO_BYTES;
  #windowStart = 0;

  constructor(file: LogFile) {
    this.#file = file;
  }

  /** The entry as it is stored, unchecked. */
  entry(number: number): Piece {
    const offset = (number - this.#windowStart) * ENTRY_BYTES;
    if (offset >= 0 && offset + ENTRY_BYTES <= this.#window.length) return readPiece(this.#window, offset);
    const { entries, pieces } = this.#file;
    const first = number - (number % WINDOW_ENTRIES);
    const window = Buffer.allocUnsafe(Math.max(0, Math.min(WINDOW_ENTRIES, pieces - first)) * ENTRY_BYTES);
    this.#window = window.subarray(0, entries.read(window, 0, window.length, entryPosition(first)));
    this.#windowStart = first;
    if ((number - first + 1) * ENTRY_BYTES <= this.#window.length) return this.entry(number);
    throw corrupted(entries.path, `it ends before its entry ${number}`);
  }

  /** Whether the entry could be true, so that its length may be relied on. */
  isPlausible({ start, end, flags }: Piece): boolean {
    const file = this.#file;
    return start >= file.start && start < end && end <= file.end && (flags < 0 || end - start <= PIECE_BYTES);
  }

  /** The pieces from the one that holds `position` to the end. */
  *from(position: number): Generator<Piece, void> {
    let number = this.find(position);
    for (let next = this.entry(number).start; next < this.#file.end; number++) {
      const piece = this.entry(number);
      if (piece.start !== next || !this.isPlausible(piece)) throw this.#wrongEntry(next);
      yield piece;
      next = piece.end;
    }
  }

  /** The pieces from the one that holds `position` back to the start. */
  *backFrom(position: number): Generator<Piece, void> {
    let number = this.find(position);
    for (let end = this.entry(number).end; end > this.#file.start; number--) {
      const piece = number < 0 ? undefined : this.entry(number);
      if (piece?.end !== end || !this.isPlausible(piece)) throw this.#wrongEntry(end - 1);
      yield piece;
      end = piece.start;
    }
  }

  /** The number of the piece that holds `position`. Every other guess assumes pieces of one size, and is mostly right. */
  find(position: number): number {
    let [low, high, lowPosition, highPosition] = [0, this.#file.pieces, this.#file.start, this.#file.end];
    for (let guesses = 0; low < high; guesses++) {
      const share = guesses % 2 === 0 ? (position - lowPosition) / (highPosition - lowPosition) : 0.5;
      const guess = low + Math.min(high - low - 1, Math.floor(share * (high - low) + 1e-6));
      const piece = this.entry(guess);
      if (!this.isPlausible(piece)) break;
      if (position < piece.start) [high, highPosition] = [guess, piece.start];
      else if (position >= piece.end) [low, lowPosition] = [guess + 1, piece.end];
      else return guess;
    }
    // A damaged entry has led the search astray. It need not be the one that is wanted.
    for (let number = 0; number < this.#file.pieces; number++) {
      const piece = this.entry(number);
      if (this.isPlausible(piece) && piece.start <= position && position < piece.end) return number;
    }
    throw this.#wrongEntry(position);
  }

  /** Reads neighbouring pieces, none of them lost, into `target`. Returns how many, from the first on, are intact. */
  readIntact(pieces: readonly Piece[], target: Buffer): number {
    const { start } = pieces[0];
    const file = this.#file;
    const length = file.data.read(target, 0, target.length, file.offsetOf(start));
    const damaged = pieces.findIndex(
      (piece) =>
        piece.end - start > length ||
        !isIntact(file.salt, piece, target.subarray(piece.start - start, piece.end - start)),
    );
    return damaged < 0 ? pieces.length : damaged;
  }

  /** Damage must not pass for a loss that has been reported already. */
  isLost(piece: Piece): boolean {
    if ((piece.flags & LOST) === 0) return false;
    if (isIntact(this.#file.salt, piece, NO_BYTES)) return true;
    throw this.#wrongEntry(piece.start);
  }

  damageAt({ start, end }: Pick<Piece, 'start' | 'end'>): ShardkeepError {
    const { data, entries } = this.#file;
    return corrupted(
      data.path,
      `positions ${start} to ${end} fail their checksum in ${basename(entries.path)}`,
    );
  }

  #wrongEntry(position: number): ShardkeepError {
    return corrupted(this.#file.entries.path, `its entry for position ${position} is wrong`);
  }
}
