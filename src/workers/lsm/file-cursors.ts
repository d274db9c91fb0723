import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import type { Cursor, Entry } from './entry.js';
import { ALL_KEYS } from './keys.js';
import { INDEX_PAGE, isIntactPage, PAGE_HEADER_BYTES, pageNumberAt, pageSizeAt } from './page-frame.js';
import type { PageReader } from './page-reader.js';
import type { LoadedPage, PagedFile } from './paged-file.js';
import type { Reading } from './runs.js';
import type { Window } from './window.js';

abstract class FileCursor implements Cursor {
  protected readonly source: PagedFile;
  protected readonly window: Window;
  readonly #sequence: number;
  #start: Buffer | undefined;

  constructor(source: PagedFile, start: Buffer, { window, sequence }: Reading) {
    this.source = source;
    this.window = window;
    this.#sequence = sequence;
    this.#start = start;
  }

  next(): Entry | undefined {
    const { entry } = this.window.reader;
    const start = this.#start;
    this.#start = undefined;
    try {
      let isFound = start === undefined ? this.step() : this.seek(start);
      while (isFound && !entry.resolve(this.#sequence)) isFound = this.step();
      return isFound ? entry : undefined;
    } catch (error) {
      throw this.source.blame(error);
    }
  }

  protected abstract seek(key: Buffer): boolean;
  protected abstract step(): boolean;

  /** Another cursor's look-up may overwrite the cache, so the page is copied. */
  protected open({ bytes, start, size, position }: LoadedPage): PageReader {
    const { window } = this;
    window.take(bytes, start, size, position);
    return window.reader.open(window.bytes, PAGE_HEADER_BYTES, size);
  }
}

/** Starts at the first key that is not less than a given one. After that it needs no index, and fills no cache. */
export class ForwardCursor extends FileCursor {
  #nextPageAt = FILE_HEADER_BYTES;

  protected seek(key: Buffer): boolean {
    const page = this.source.pageFor(key);
    if (page === undefined) {
      this.window.take(key, 0, 0, 0);
      return this.#turnPage();
    }
    this.#nextPageAt = page.position + page.size;
    return this.open(page).seek(key, key.length) || this.#turnPage();
  }

  protected step(): boolean {
    return this.window.reader.next() || this.#turnPage();
  }

  #turnPage(): boolean {
    const { source, window } = this;
    const { file, facts } = source;
    while (this.#nextPageAt < facts.rootAt) {
      const position = this.#nextPageAt;
      const header = window.cover(file, position, PAGE_HEADER_BYTES);
      const size = header < 0 ? 0 : pageSizeAt(window.bytes, header);
      const start = source.mayHavePage(position, size) ? window.cover(file, position, size) : -1;
      const { bytes } = window;
      if (start < 0 || !isIntactPage(bytes, start, size, facts.salt)) {
        this.#nextPageAt = source.passOver(position);
        continue;
      }
      this.#nextPageAt += size;
      const number = pageNumberAt(bytes, start, position);
      if (number > facts.dataPages) throw source.damagedPage(position);
      if (number !== INDEX_PAGE)
        return window.reader.open(bytes, start + PAGE_HEADER_BYTES, start + size).next();
    }
    return false;
  }
}

/** Starts at the last key that is less than a given one. */
export class BackwardCursor extends FileCursor {
  /** All keys before the current page are less than this. */
  #bound = ALL_KEYS.from;

  protected seek(key: Buffer): boolean {
    for (let bound = key; ; bound = this.#bound) {
      const found = this.source.pageBefore(bound);
      if (found === undefined) return false;
      this.#bound = found.listedAs;
      const reader = this.open(found.page);
      reader.seek(bound, bound.length);
      if (reader.previous()) return true;
    }
  }

  protected step(): boolean {
    return this.window.reader.previous() || this.seek(this.#bound);
  }
}
