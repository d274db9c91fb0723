import type { BlockId } from '../../protocol/blocks/block-key.js';
import { Malformed } from '../../protocol/byte-reader.js';
import { fitsExtents, PIECE_BYTES, pieceCount, type Layout } from '../chunks/layout.js';
import type { Relocation } from '../chunks/relocation.js';
import { grown, type RunAllocator } from '../chunks/run-allocator.js';

export const PAGE_ROWS = 1024;
/** A data file has at most 2²⁸ blocks, whose index would take 5 GiB. */
export const MAX_PAGES = 2 ** 18;

// The words of a row.
const TAG_HIGH = 0;
const TAG_LOW = 1;
/** VACANT, SPILLED, or the size plus SIZE_BIAS. */
const STATE = 2;
/** The first chunk, or where the layout starts in the spill. */
const WHERE = 3;
const CHECKSUM = 4;
const ROW_WORDS = 5;

const VACANT = 0;
const SPILLED = 1;
const SIZE_BIAS = 2;

/** A spilled layout starts with its size (two words) and the number of its extent words. */
const SPILL_HEADER_WORDS = 3;
const NO_WORDS = new Uint32Array(0);
const EMPTY_BLOCK: Layout = { size: 0, extents: [], checksums: [] };

/**
 * The index entries of 1024 slots. A block of one extent and one piece fits its 20-byte row;
 * the layout of any other spills into an array that is only ever appended to or replaced.
 */
export class IndexPage {
  liveRows = 0;
  readonly #chunkSize: number;
  #rows: Uint32Array;
  #spill: Uint32Array;
  #spillLength: number;
  /** A checkpoint is reading `#rows`, so the next change works on a copy. */
  #shared = false;

  constructor(chunkSize: number, rows: Uint32Array = NO_WORDS, spill: Uint32Array = NO_WORDS) {
    this.#chunkSize = chunkSize;
    this.#rows = rows;
    this.#spill = spill;
    this.#spillLength = spill.length;
    for (let at = 0; at < rows.length; at += ROW_WORDS) if (rows[at + STATE] !== VACANT) this.liveRows++;
  }

  /** A page from a checkpoint. */
  static load(chunkSize: number, rows: Uint32Array, spill: Uint32Array): IndexPage {
    if (rows.length % ROW_WORDS !== 0 || rows.length > PAGE_ROWS * ROW_WORDS)
      throw new Malformed('an index page has an impossible length');
    const page = new IndexPage(chunkSize, rows, spill);
    for (let at = 0; at < rows.length; at += ROW_WORDS) {
      const state = rows[at + STATE];
      if (state > PIECE_BYTES + SIZE_BIAS || (state === SPILLED && !page.#isSpilledLayout(rows[at + WHERE])))
        throw new Malformed('a block has an impossible layout');
    }
    return page;
  }

  get capacity(): number {
    return this.#rows.length / ROW_WORDS;
  }

  has(row: number): boolean {
    return row < this.capacity && this.#rows[row * ROW_WORDS + STATE] !== VACANT;
  }

  tagHigh(row: number): number {
    return this.#rows[row * ROW_WORDS + TAG_HIGH] | 0;
  }

  tagLow(row: number): number {
    return this.#rows[row * ROW_WORDS + TAG_LOW] | 0;
  }

  /** The result never changes afterwards. */
  layout(row: number): Layout {
    const at = row * ROW_WORDS;
    const rows = this.#rows;
    if (rows[at + STATE] === SPILLED) return this.#spilledLayout(rows[at + WHERE]);
    const size = rows[at + STATE] - SIZE_BIAS;
    if (size === 0) return EMPTY_BLOCK;
    const extents = [rows[at + WHERE], this.#chunksOf(rows[at + STATE])];
    return { size, extents, checksums: [rows[at + CHECKSUM] | 0] };
  }

  set(row: number, tag: Pick<BlockId, 'tagHigh' | 'tagLow'>, layout: Layout): void {
    const { size, extents, checksums } = layout;
    if (!fitsExtents(layout, this.#chunkSize)) throw new Malformed('a block has an impossible layout');
    const fits = size <= PIECE_BYTES && extents.length <= 2;
    const where = fits ? (size === 0 ? 0 : extents[0]) : this.#appendSpill(layout);
    const rows = this.#writableRows(row);
    const at = row * ROW_WORDS;
    rows[at + TAG_HIGH] = tag.tagHigh;
    rows[at + TAG_LOW] = tag.tagLow;
    rows[at + STATE] = fits ? size + SIZE_BIAS : SPILLED;
    rows[at + WHERE] = where;
    rows[at + CHECKSUM] = fits && size > 0 ? checksums[0] : 0;
    this.liveRows++;
  }

  delete(row: number): void {
    this.#writableRows(row).fill(0, row * ROW_WORDS, (row + 1) * ROW_WORDS);
    this.liveRows--;
  }

  /** The rows and the spill as they are now, whatever happens to the page later. */
  snapshot(): [Uint32Array, Uint32Array] {
    this.#shared = true;
    return [this.#rows, this.#spill.subarray(0, this.#spillLength)];
  }

  /** Marks the page's chunks as in use. False if any of them already was, or starts past `lastChunk`. */
  takeChunks(space: RunAllocator, lastChunk = Infinity): boolean {
    const rows = this.#rows;
    for (let at = 0; at < rows.length; at += ROW_WORDS) {
      const state = rows[at + STATE];
      const where = rows[at + WHERE];
      if (state > SIZE_BIAS && (where > lastChunk || !space.takeRun(where, this.#chunksOf(state))))
        return false;
      if (state !== SPILLED) continue;
      const { extents } = this.#spilledLayout(where);
      for (let index = 0; index < extents.length; index += 2) if (extents[index] > lastChunk) return false;
      if (!space.take(extents)) return false;
    }
    return true;
  }

  relocated(relocation: Relocation): IndexPage {
    const rows = this.#rows.slice();
    const spill = this.#spill.slice(0, this.#spillLength);
    for (let at = 0; at < rows.length; at += ROW_WORDS) {
      const where = rows[at + WHERE];
      if (rows[at + STATE] > SIZE_BIAS) rows[at + WHERE] = relocation.move(where);
      if (rows[at + STATE] !== SPILLED) continue;
      spill.set(relocation.moveExtents(this.#spilledLayout(where).extents), where + SPILL_HEADER_WORDS);
    }
    return new IndexPage(this.#chunkSize, rows, spill);
  }

  #chunksOf(state: number): number {
    return Math.ceil((state - SIZE_BIAS) / this.#chunkSize);
  }

  #writableRows(row: number): Uint32Array {
    if (row >= this.capacity) {
      this.#rows = grown(this.#rows, Math.min(PAGE_ROWS, 4 * (row + 1)) * ROW_WORDS);
    } else if (this.#shared) {
      this.#rows = this.#rows.slice();
    }
    this.#shared = false;
    return this.#rows;
  }

  #isSpilledLayout(offset: number): boolean {
    const spill = this.#spill;
    if (offset + SPILL_HEADER_WORDS > spill.length || spill[offset + 2] % 2 !== 0) return false;
    const layout = this.#spilledLayout(offset);
    // A part that reaches past the spill comes out short.
    return layout.checksums.length === pieceCount(layout.size) && fitsExtents(layout, this.#chunkSize);
  }

  #spilledLayout(offset: number): Layout {
    const spill = this.#spill;
    const size = spill[offset] + spill[offset + 1] * 2 ** 32;
    const extentsAt = offset + SPILL_HEADER_WORDS;
    const checksumsAt = extentsAt + spill[offset + 2];
    return {
      size,
      extents: spill.subarray(extentsAt, checksumsAt),
      checksums: spill.subarray(checksumsAt, checksumsAt + pieceCount(size)),
    };
  }

  #appendSpill(layout: Layout): number {
    if (this.#spillLength + spillWords(layout) > this.#spill.length) this.#repackSpill(spillWords(layout));
    const { size, extents, checksums } = layout;
    const offset = this.#spillLength;
    this.#spill.set([size >>> 0, Math.floor(size / 2 ** 32), extents.length], offset);
    this.#spill.set(extents, offset + SPILL_HEADER_WORDS);
    this.#spill.set(checksums, offset + SPILL_HEADER_WORDS + extents.length);
    this.#spillLength += spillWords(layout);
    return offset;
  }

  /** Moves the live layouts to a new array, with room for `extraWords` and half as much again. */
  #repackSpill(extraWords: number): void {
    const layouts = new Map<number, Layout>();
    let words = extraWords;
    for (let row = 0; row < this.capacity; row++) {
      if (this.#rows[row * ROW_WORDS + STATE] !== SPILLED) continue;
      layouts.set(row, this.layout(row));
      words += spillWords(this.layout(row));
    }
    this.#spill = new Uint32Array(Math.ceil(words * 1.5));
    this.#spillLength = 0;
    for (const [row, layout] of layouts) {
      this.#writableRows(row)[row * ROW_WORDS + WHERE] = this.#appendSpill(layout);
    }
  }
}

function spillWords({ extents, checksums }: Layout): number {
  return SPILL_HEADER_WORDS + extents.length + checksums.length;
}
