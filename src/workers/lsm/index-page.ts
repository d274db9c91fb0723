// An index page lists other pages, each under a key that is at most its first, and greater than any before it.
import { Malformed } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { buildFilter, isFilterSize, mayHold } from './filter.js';
import { compare } from './keys.js';
import { u32At } from './page-frame.js';

/** A count of rows, and the length of the filter. */
const HEADER_BYTES = 8;
/** Where the row's key ends, and the position and the size of its page. */
const ROW_BYTES = 12;

export class IndexBuilder {
  /** The hashes of the keys and stems in the listed pages. Without any there is no filter. */
  readonly hashes: number[] = [];
  readonly #rows = new ByteWriter();
  readonly #keys = new ByteWriter();
  #lastStem: number | undefined;

  get count(): number {
    return this.#rows.length / ROW_BYTES;
  }

  get bytes(): number {
    return this.#rows.length + this.#keys.length + this.hashes.length;
  }

  add(key: Buffer, position: number, size: number): void {
    this.#keys.raw(key);
    for (const word of [this.#keys.length, position, size]) this.#rows.u32(word);
  }

  addStem(hash: number): void {
    if (hash !== this.#lastStem) this.hashes.push(hash);
    this.#lastStem = hash;
  }

  /** Returns the body of the page, and starts over. */
  finish(): Buffer {
    const header = Buffer.alloc(HEADER_BYTES);
    const filter = buildFilter(this.hashes.splice(0));
    this.#lastStem = undefined;
    header.writeUInt32LE(this.count, 0);
    header.writeUInt32LE(filter.length, 4);
    return Buffer.concat([header, filter, this.#rows.take(), this.#keys.take()]);
  }
}

/** Reads the body of an index page. No length is trusted. */
export class IndexReader {
  #bytes: Buffer = Buffer.alloc(0);
  #count = 0;
  #filterAt = 0;
  #rowsAt = 0;
  #keysAt = 0;
  #end = 0;

  open(bytes: Buffer, start: number, end: number): this {
    const count = u32At(bytes, start);
    const filterBytes = u32At(bytes, start + 4);
    this.#bytes = bytes;
    this.#count = count;
    this.#filterAt = start + HEADER_BYTES;
    this.#rowsAt = this.#filterAt + filterBytes;
    this.#keysAt = this.#rowsAt + count * ROW_BYTES;
    this.#end = end;
    if (count === 0 || this.#keysAt > end || !isFilterSize(filterBytes))
      throw new Malformed('an index page has an impossible length');
    return this;
  }

  mayHold(hash: number): boolean {
    const filterBytes = this.#rowsAt - this.#filterAt;
    return filterBytes === 0 || mayHold(this.#bytes, this.#filterAt, filterBytes, hash);
  }

  /**
   * The last row whose key is less than this one, or with `orEqual` not greater. -1 if there is none.
   * The first `common` bytes of all these keys are known to be the same.
   */
  find(key: Buffer, length: number, orEqual: boolean, common = 0): number {
    let low = 0;
    let high = this.#count;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const start = this.#keyEnd(middle - 1) + common;
      const order = compare(this.#bytes, start, this.#keyEnd(middle) - start, key, common, length - common);
      if (order < 0 || (orEqual && order === 0)) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  /** The first row whose page does not lie before this position. -1 if there is none. */
  findPosition(position: number): number {
    for (let row = 0; row < this.#count; row++) if (this.positionOf(row) >= position) return row;
    return -1;
  }

  keyOf(row: number): Buffer {
    return Buffer.from(this.#bytes.subarray(this.#keyEnd(row - 1), this.#keyEnd(row)));
  }

  positionOf(row: number): number {
    return u32At(this.#bytes, this.#rowsAt + row * ROW_BYTES + 4);
  }

  sizeOf(row: number): number {
    return u32At(this.#bytes, this.#rowsAt + row * ROW_BYTES + 8);
  }

  #keyEnd(row: number): number {
    const end = this.#keysAt + (row < 0 ? 0 : u32At(this.#bytes, this.#rowsAt + row * ROW_BYTES));
    if (end > this.#end) throw new Malformed('an index page has a key past its end');
    return end;
  }
}
