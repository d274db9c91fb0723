import { randomBytes } from 'node:crypto';
import { Malformed } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ignore } from '../../protocol/errors.js';
import { KIB, MIB } from '../../protocol/limits.js';
import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import type { ShardFile } from '../shard/shard-file.js';
import { Kind, type Entry } from './entry.js';
import { IndexBuilder } from './index-page.js';
import { Key, sharedBytes } from './keys.js';
import { PageBuilder } from './page-builder.js';
import { INDEX_PAGE, writePage } from './page-frame.js';
import type { FileFacts } from './paged-file.js';
import { stemHashOf } from './stems.js';

const WRITE_BYTES = 256 * KIB;
/** Syncing as it goes keeps the write-back from piling up in front of the WAL's syncs. */
const SYNC_EVERY_BYTES = 2 * MIB;
/** An index page is about twice as large as a data page. */
const INDEX_PAGE_RATIO = 2;
/** Keys with a long common start make long keys in the indexes. A page is at least this many times as large as its own. */
const MIN_FANOUT = 8;

/** Writes one sorted file: data pages, an index page after every so many, and last the page that lists those. */
export class FileBuilder {
  readonly file: ShardFile;
  readonly #number: number;
  readonly #pageBytes: number;
  readonly #salt = randomBytes(4).readUInt32LE();
  readonly #page = new PageBuilder();
  readonly #index = new IndexBuilder();
  readonly #root = new IndexBuilder();
  readonly #out = new ByteWriter();
  readonly #lastKey = new Key();
  /** The keys under which the file, the current index page and the current data page are listed. */
  readonly #from: Buffer;
  #indexKey: Buffer;
  #pageKey: Buffer;
  #writtenBytes = FILE_HEADER_BYTES;
  #syncedBytes = 0;
  #dataPages = 0;
  #weight = 0;
  #isClean = true;

  constructor(file: ShardFile, firstKey: Key, pageBytes: number) {
    this.file = file;
    this.#number = file.identity.number;
    this.#pageBytes = pageBytes;
    this.#from = this.#indexKey = this.#pageKey = firstKey.toBuffer();
  }

  get bytes(): number {
    return this.#writtenBytes + this.#out.length;
  }

  add(entry: Entry): void {
    const { key, kind, weight } = entry;
    const last = this.#lastKey;
    const shared = sharedBytes(key.bytes, key.length, last.bytes, last.length);
    if (shared === key.length || (shared < last.length && key.bytes[shared] < last.bytes[shared]))
      throw new Malformed('its keys are out of order');
    const pageBytes = this.#page.bytes;
    // A page is listed under the shortest key that will do, so a search for a stem ends at its first entry's page.
    if (pageBytes > 0 && pageBytes + weight - shared > Math.max(this.#pageBytes, MIN_FANOUT * shared))
      this.#endPage(Buffer.from(key.bytes.subarray(0, shared + 1)));
    const stem = stemHashOf(entry);
    if (stem !== undefined) this.#index.addStem(stem);
    this.#page.add(entry, shared);
    this.#index.hashes.push(key.hash());
    last.set(key.bytes, shared, key.length, shared);
    this.#weight += weight;
    if (kind === Kind.Tombstone || kind === Kind.History) this.#isClean = false;
  }

  /** Syncs the file, but not its name. */
  async finish(): Promise<FileFacts> {
    const to = this.#lastKey.successor();
    this.#endPage(to);
    if (this.#index.count > 0) this.#endIndexPage();
    const rootAt = this.bytes;
    this.#append(this.#root.finish(), INDEX_PAGE);
    this.#write();
    await this.file.sync();
    return {
      number: this.#number,
      salt: this.#salt,
      bytes: this.bytes,
      rootAt,
      dataPages: this.#dataPages,
      weight: this.#weight,
      isClean: this.#isClean,
      hasStems: true,
      from: this.#from,
      to,
    };
  }

  #endPage(nextKey: Buffer): void {
    const position = this.bytes;
    this.#index.add(this.#pageKey, position, this.#append(this.#page.finish(), ++this.#dataPages));
    this.#pageKey = nextKey;
    if (this.#index.bytes >= INDEX_PAGE_RATIO * Math.max(this.#pageBytes, MIN_FANOUT * nextKey.length))
      this.#endIndexPage();
    if (this.#out.length >= WRITE_BYTES) this.#write();
    if (this.#writtenBytes - this.#syncedBytes < SYNC_EVERY_BYTES) return;
    this.#syncedBytes = this.#writtenBytes;
    // A failure stops the shard, and so fails the last sync too.
    this.file.sync().catch(ignore);
  }

  #endIndexPage(): void {
    const position = this.bytes;
    this.#root.add(this.#indexKey, position, this.#append(this.#index.finish(), INDEX_PAGE));
    this.#indexKey = this.#pageKey;
  }

  /** Returns the size of the page. */
  #append(body: Buffer, number: number): number {
    const position = this.bytes;
    writePage(this.#out, body, number, position, this.#salt);
    return this.bytes - position;
  }

  #write(): void {
    if (this.#writtenBytes === FILE_HEADER_BYTES) this.file.create();
    this.file.write(this.#out.buffer, 0, this.#out.length, this.#writtenBytes);
    this.#writtenBytes += this.#out.length;
    this.#out.reset();
  }
}
