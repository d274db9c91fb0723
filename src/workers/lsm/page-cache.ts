const WAYS = 4;
/** The table has at least one row for each so many bytes. */
const BYTES_PER_ROW = 1024;
/** A row is a file, a position in it, and the lap and the offset at which the page went into the ring. */
const FILE = 0;
const POSITION = 1;
const LAP = 2;
const OFFSET = 3;
const ROW_FIELDS = 4;
const SET_FIELDS = WAYS * ROW_FIELDS;
/** Offsets are 32-bit integers. One that V8 holds as a float would slow down all code that it reaches. */
const MAX_CAPACITY = 0x7fffffff;

/**
 * Pages that have passed their checksums, in a ring of a fixed size: a new one overwrites the oldest.
 * So a miss allocates nothing, and leaves the garbage collector nothing. A page is valid until the next `reserve`.
 */
export class PageCache {
  /** The operating system provides the memory only as it is touched. */
  bytes: Buffer = Buffer.alloc(0);
  readonly #capacity: number;
  #rows = new Int32Array(0);
  /** How often the ring has started over, from 2 on so that a row of zeros is stale. */
  #lap = 2;
  /** Where the next page goes. */
  #offset = 0;

  constructor(capacity: number) {
    this.#capacity = Math.min(MAX_CAPACITY, Math.floor(capacity));
  }

  fits(size: number): boolean {
    return 4 * size <= this.#capacity;
  }

  /** The offset of a page in `bytes`, or -1. */
  find(file: number, position: number): number {
    const rows = this.#rows;
    if (rows.length === 0) return -1;
    const first = this.#firstRow(file, position);
    for (let row = first; row < first + SET_FIELDS; row += ROW_FIELDS) {
      if (rows[row + POSITION] === (position | 0) && rows[row + FILE] === (file | 0) && this.#isIntact(row))
        return rows[row + OFFSET];
    }
    return -1;
  }

  /** Returns the offset in `bytes` at which to read a page that `fits`. */
  reserve(size: number): number {
    if (this.bytes.length === 0) {
      const sets = 2 ** Math.ceil(Math.log2(Math.max(1, this.#capacity / BYTES_PER_ROW / WAYS)));
      this.bytes = Buffer.allocUnsafeSlow(this.#capacity);
      this.#rows = new Int32Array(sets * SET_FIELDS);
    }
    if (size > this.#capacity - this.#offset) {
      this.#lap = (this.#lap + 1) | 0;
      this.#offset = 0;
    }
    const start = this.#offset;
    this.#offset = (start + size) | 0;
    return start;
  }

  /** Lists the page that was reserved last. */
  keep(file: number, position: number, size: number): void {
    const rows = this.#rows;
    const first = this.#firstRow(file, position);
    // The newest row of a set comes first, and the oldest drops out.
    rows.copyWithin(first + ROW_FIELDS, first, first + SET_FIELDS - ROW_FIELDS);
    rows[first + FILE] = file;
    rows[first + POSITION] = position;
    rows[first + LAP] = this.#lap;
    rows[first + OFFSET] = this.#offset - size;
  }

  /** Whether the ring has yet to come round to a row's page. */
  #isIntact(row: number): boolean {
    const laps = (this.#lap - this.#rows[row + LAP]) | 0;
    return laps === 0 || (laps === 1 && this.#rows[row + OFFSET] >= this.#offset);
  }

  #firstRow(file: number, position: number): number {
    const hash = Math.imul(position ^ Math.imul(file, 0x85ebca6b), 0x9e3779b1);
    return (hash ^ (hash >>> 15)) & (this.#rows.length - SET_FIELDS);
  }
}
