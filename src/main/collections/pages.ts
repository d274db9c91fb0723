// A token is the place of a page's last record in the search's order, and a checksum over that and the query.
// It grants nothing: one that is forged can only start the same search at another place.
import { createHash } from 'node:crypto';
import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import { conjuncts, partsOf, type Test } from '../../protocol/records/filter.js';
import { splitSortKey, type SortField } from '../../protocol/records/sorting.js';
import { encodeTest } from '../../protocol/records/test-codec.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { hasPredicate } from './predicates.js';
import type { RecordId } from './record-id.js';
import type { SearchOptions } from './search.js';

const CHECKSUM_BYTES = 12;

/** The options of `page`. */
export interface PageOptions<Item = unknown> extends Omit<SearchOptions<Item>, 'skip'> {
  /** The most entries of the page. At least 1. */
  limit: number;
  /** The `next` of the page before, which had the same condition and `sort`. Default: the first page. */
  after?: string | undefined;
}

/** One page of a search. */
export interface Page<Item> {
  /** Each item with its id. */
  entries: [RecordId, Item][];
  /** For `after`. It is safe in a URL, and absent on the last page. */
  next?: string;
}

/** The tokens of one query on one collection. */
export class PageTokens {
  readonly #sort: readonly SortField[];
  readonly #query: string;

  constructor(name: string, test: Test, sort: readonly SortField[]) {
    this.#sort = sort;
    // The order of a filter's fields makes no other query.
    this.#query = JSON.stringify([name, sort, conjuncts(test).map(describe).sort()]);
  }

  write(key: RawKey): string {
    const place = Buffer.from(key, 'latin1');
    const checksum = createHash('sha256').update(this.#query).update(place).digest();
    return Buffer.concat([checksum.subarray(0, CHECKSUM_BYTES), place]).toString('base64url');
  }

  read(token: unknown): RawKey {
    if (typeof token !== 'string') throw invalid('after', "a page's next", token);
    const key = Buffer.from(token, 'base64url').toString('latin1', CHECKSUM_BYTES);
    // The decoder passes over stray characters, so the whole text is compared.
    if (this.write(key) === token && splitSortKey(this.#sort, key) !== undefined) return key;
    throw new ShardkeepError(
      'INVALID_ARGUMENT',
      "after is damaged, or is from another query. Pass a page's next as it is, to the same collection, with the same condition and sort.",
    );
  }
}

/** A function is known only by its text. */
function describe(test: Test): string {
  if (test.is === 'predicate') return String(test.source);
  if (!hasPredicate(test)) return encodeTest(test).toString('base64');
  return `${test.is}(${partsOf(test).map(describe).join()})`;
}
