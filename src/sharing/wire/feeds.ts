import { readChange, writeChange, type Change } from '../../protocol/feeds/changes.js';
import type { FeedLink, FeedPage, FeedRequest } from '../../protocol/link/feeds.js';
import { decodeTest, encodeTest } from '../../protocol/records/test-codec.js';
import { FLAG, KEPT_BYTES, list, mapped, record } from './codecs.js';
import type { Signatures } from './signatures.js';
import { RANGE } from './values.js';

const TEST = mapped(KEPT_BYTES, encodeTest, decodeTest);

export const FEED_REQUEST = record<FeedRequest>({
  range: RANGE,
  test: TEST,
  hasPredicate: FLAG,
});

/** The frame becomes the page of its values. */
const PAGE = record<FeedPage>({
  changes: list<Change>({ write: writeChange, read: readChange }),
  hasMore: FLAG,
});

export const FEED: Signatures<Pick<FeedLink, 'take' | 'test'>> = {
  take: ['read', [FLAG], PAGE],
  test: ['read', [list(KEPT_BYTES), TEST], list(FLAG)],
};
