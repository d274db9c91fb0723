import { corrupted, type ShardkeepError } from '../../protocol/errors.js';
import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import { blame } from '../shard/blame.js';
import type { ShardFile } from '../shard/shard-file.js';
import type { Cursor, Entry } from './entry.js';
import { BackwardCursor, ForwardCursor } from './file-cursors.js';
import { rebuildIndex } from './file-walk.js';
import { IndexReader } from './index-page.js';
import { compare, sharedBytes, type Key } from './keys.js';
import type { PageCache } from './page-cache.js';
import { isIntactPage, PAGE_HEADER_BYTES, pageSizeAt } from './page-frame.js';
import { PageReader } from './page-reader.js';
import type { FileFacts, LoadedPage, PagedFile } from './paged-file.js';
import type { Reading, Source } from './runs.js';

/** Index pages have a cache of their own, so that random reads do not push them out. */
export interface Caches {
  index: PageCache;
  data: PageCache;
}

// A look-up is over before the next begins, so all share these.
const index = new IndexReader();
const pageReader = new PageReader();
const loaded: LoadedPage = { bytes: Buffer.alloc(0), start: 0, size: 0, position: 0 };

/** A file of entries in key order, which never changes. Unless it is damaged, it keeps nothing in memory outside the caches. */
export class SortedFile implements Source, PagedFile {
  readonly file: ShardFile;
  readonly facts: FileFacts;
  /** A merge could not read it. */
  isDamaged = false;
  readonly #caches: Caches;
  /** How many bytes all keys in the file's range have in common. */
  readonly #commonBytes: number;
  /** Stands in for the file's own indexes once one of its pages has failed its checksum. */
  #rebuiltIndex: Buffer | undefined;

  constructor(file: ShardFile, facts: FileFacts, caches: Caches) {
    this.file = file;
    this.facts = facts;
    this.#caches = caches;
    this.#commonBytes = sharedBytes(facts.from, facts.from.length, facts.to, facts.to.length);
  }

  /** The same file with a descriptor of its own. */
  reopened(): SortedFile {
    return new SortedFile(this.file.at(this.file.path), this.facts, this.#caches);
  }

  /** The key must be in the file's range. */
  find(key: Key, hash: number, sequence: number): Entry | undefined {
    try {
      if (!this.#openIndex(key.bytes, key.length, true, this.#commonBytes) || !index.mayHold(hash))
        return undefined;
      const row = index.find(key.bytes, key.length, true, this.#commonBytes);
      if (row < 0) return undefined;
      const { bytes, start, size } = this.#loadData(row);
      if (!pageReader.open(bytes, start + PAGE_HEADER_BYTES, start + size).seek(key.bytes, key.length))
        return undefined;
      const { entry } = pageReader;
      const isSame = compare(entry.key.bytes, 0, entry.key.length, key.bytes, 0, key.length) === 0;
      return isSame && entry.resolve(sequence) ? entry : undefined;
    } catch (error) {
      throw this.blame(error);
    }
  }

  mayHoldStem(stem: Buffer, hash: number): boolean {
    if (!this.facts.hasStems) return true;
    try {
      return !this.#openIndex(stem, stem.length, true) || index.mayHold(hash);
    } catch (error) {
      throw this.blame(error);
    }
  }

  cursor(start: Buffer, reading: Reading): Cursor {
    return new (reading.reverse ? BackwardCursor : ForwardCursor)(this, start, reading);
  }

  /** About how many of the file's bytes lie before a key. */
  bytesBefore(key: Buffer): number {
    if (compare(key, 0, key.length, this.facts.to, 0, this.facts.to.length) >= 0) return this.facts.bytes;
    try {
      if (!this.#openIndex(key, key.length, false)) return 0;
      return index.positionOf(Math.max(0, index.find(key, key.length, false)));
    } catch (error) {
      throw this.blame(error);
    }
  }

  pageFor(key: Buffer): LoadedPage | undefined {
    const row = this.#openIndex(key, key.length, true) ? index.find(key, key.length, true) : -1;
    return row < 0 ? undefined : this.#loadData(row);
  }

  pageBefore(key: Buffer): { page: LoadedPage; listedAs: Buffer } | undefined {
    const row = this.#openIndex(key, key.length, false) ? index.find(key, key.length, false) : -1;
    if (row < 0) return undefined;
    const listedAs = index.keyOf(row);
    return { page: this.#loadData(row), listedAs };
  }

  passOver(position: number): number {
    const row = this.#openRebuiltIndex().findPosition(position);
    if (row < 0) return this.facts.rootAt;
    if (index.positionOf(row) === position || index.sizeOf(row) === 0) throw this.#damagedRow(row);
    return index.positionOf(row);
  }

  mayHavePage(position: number, size: number): boolean {
    return position >= FILE_HEADER_BYTES && size >= PAGE_HEADER_BYTES && position + size <= this.facts.bytes;
  }

  damagedPage(position: number): ShardkeepError {
    return corrupted(this.file.path, `the page at byte ${position} fails its checksum`);
  }

  blame(error: unknown): unknown {
    return blame(this.file.path, error);
  }

  /** Leaves `index` on the index page that covers the key. False if the key is before the first. */
  #openIndex(key: Buffer, length: number, orEqual: boolean, common = 0): boolean {
    const { rootAt, bytes } = this.facts;
    if (this.#rebuiltIndex === undefined && this.#loadIndex(rootAt, bytes - rootAt)) {
      const row = index.find(key, length, orEqual, common);
      if (row < 0) return false;
      if (this.#loadIndex(index.positionOf(row), index.sizeOf(row))) return true;
    }
    this.#openRebuiltIndex();
    return true;
  }

  #openRebuiltIndex(): IndexReader {
    this.#rebuiltIndex ??= rebuildIndex(this);
    return index.open(this.#rebuiltIndex, 0, this.#rebuiltIndex.length);
  }

  #loadIndex(position: number, size: number): boolean {
    if (!this.#load(this.#caches.index, position, size)) return false;
    index.open(loaded.bytes, loaded.start + PAGE_HEADER_BYTES, loaded.start + size);
    return true;
  }

  #loadData(row: number): LoadedPage {
    if (!this.#load(this.#caches.data, index.positionOf(row), index.sizeOf(row))) throw this.#damagedRow(row);
    return loaded;
  }

  #damagedRow(row: number): ShardkeepError {
    return this.damagedPage(index.positionOf(row));
  }

  /** Leaves the page in `loaded`. False if it is damaged. */
  #load(cache: PageCache, position: number, size: number): boolean {
    const { number, salt } = this.facts;
    let start = cache.find(number, position);
    let { bytes } = cache;
    if (start < 0 || pageSizeAt(bytes, start) !== size) {
      const fits = cache.fits(size);
      if (!this.mayHavePage(position, size) || (!fits && position + size > this.file.size())) return false;
      start = fits ? cache.reserve(size) : 0;
      bytes = fits ? cache.bytes : Buffer.allocUnsafeSlow(size);
      if (this.file.read(bytes, start, size, position) < size || !isIntactPage(bytes, start, size, salt))
        return false;
      if (fits) cache.keep(number, position, size);
    }
    loaded.bytes = bytes;
    loaded.start = start;
    loaded.size = size;
    loaded.position = position;
    return true;
  }
}
