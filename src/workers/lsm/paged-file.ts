import type { ShardkeepError } from '../../protocol/errors.js';
import type { ShardFile } from '../shard/shard-file.js';
import type { Range } from './keys.js';

/** What a checkpoint says about a sorted file. Its range is from its first key to just after its last. */
export interface FileFacts extends Range {
  readonly number: number;
  readonly salt: number;
  readonly bytes: number;
  /** The position of the last page, which lists the index pages. */
  readonly rootAt: number;
  readonly dataPages: number;
  /** Of all its entries. */
  readonly weight: number;
  /** It has no tombstone and no history. */
  readonly isClean: boolean;
  /** Whether its filters hold stems. */
  readonly hasStems: boolean;
}

/** A page in memory, with its header. */
export interface LoadedPage {
  bytes: Buffer;
  start: number;
  size: number;
  position: number;
}

/** What reading a sorted file page by page needs of it. */
export interface PagedFile {
  readonly file: ShardFile;
  readonly facts: FileFacts;
  /** The last data page that is listed under a key not greater than this one. It is valid until the next look-up in any file. */
  pageFor(key: Buffer): LoadedPage | undefined;
  /** The same for a key that is less than this one. */
  pageBefore(key: Buffer): { page: LoadedPage; listedAs: Buffer } | undefined;
  /** Where the data pages go on after a page that is damaged. Throws if that page had entries. */
  passOver(position: number): number;
  mayHavePage(position: number, size: number): boolean;
  damagedPage(position: number): ShardkeepError;
  blame(error: unknown): unknown;
}
