import { readChange, writeChange, type Change } from '../../protocol/feeds/changes.js';
import type { FeedPage, FeedRequest } from '../../protocol/link/feeds.js';
import { decodeTest, encodeTest } from '../../protocol/records/test-codec.js';
import { FLAG, KEPT_BYTES, list, mapped, record } from './codecs.js';
import { RANGE } from './values.js';

export const FEED_REQUEST = record<FeedRequest>({
  range: RANGE,
  test: mapped(KEPT_BYTES, encodeTest, decodeTest),
  hasPredicate: FLAG,
});

/** The frame becomes the page of its values. */
export const FEED_PAGE = record<FeedPage>({
  changes: list<Change>({ write: writeChange, read: readChange }),
  hasMore: FLAG,
});
