// A feed collects the changes that a shard applies to a range of one table, until its reader takes them.
import { ByteReader } from '../byte-reader.js';
import type { ByteWriter } from '../byte-writer.js';
import type { FrameReader } from '../frame.js';
import { readExpiry, writeExpiry, type Expiry } from '../records/expiry.js';
import type { RawKey, RawRange } from '../tables/keys.js';
import { readOptionalKey, readRange, writeOptionalKey, writeRange } from '../tables/operations.js';
import { readChange, readOptionalBytes, writeOptionalBytes, type Change } from './changes.js';

export const FEED_MODEL = 6;

/** Each starts with the id of a feed (u64). */
export const FeedQuery = {
  /** It takes no reply, and comes before `Open`. The shard's notices take the way that its reply would. */
  Listen: 0x60,
  /** A `FeedSettings`. A notice follows the first change, and again the first after each `Empty`. */
  Open: 0x61,
  /** Answered with a payload of changes, and a `FeedState` (u8). */
  Take: 0x62,
  /** An optional key, from which on no change is to be seen. What was hidden until now comes as puts. */
  Hide: 0x63,
  /** It takes no reply. */
  Close: 0x64,
  /** The collection's expiry from now on, if it has one. */
  Expire: 0x65,
} as const;

export const FeedState = {
  Empty: 0,
  HasMore: 1,
  /** The next changes are buffered, and can be taken after a flush. */
  AwaitsSync: 2,
} as const;

export interface FeedSettings {
  table: number;
  range: RawRange;
  /** As after a `Hide`. */
  hiddenFrom: RawKey | undefined;
  /** For records: an encoded test that is quick. With one, each change says what was there before. */
  test: Buffer | undefined;
  /** For records: one that has expired as it is written counts as removed. */
  expiry: Expiry | undefined;
}

export function writeFeedSettings(
  writer: ByteWriter,
  { table, range, hiddenFrom, test, expiry }: FeedSettings,
): void {
  writer.u32(table);
  writeRange(writer, range);
  writeOptionalKey(writer, hiddenFrom);
  writeOptionalBytes(writer, test);
  writeExpiry(writer, expiry);
}

export function readFeedSettings(reader: ByteReader): FeedSettings {
  return {
    table: reader.u32(),
    range: readRange(reader),
    hiddenFrom: readOptionalKey(reader),
    test: readOptionalBytes(reader),
    expiry: readExpiry(reader),
  };
}

export function readTaken(reply: FrameReader): { changes: Change[]; state: number } {
  const changes: Change[] = [];
  for (const reader = new ByteReader(reply.detachedPayload()); !reader.done;)
    changes.push(readChange(reader));
  return { changes, state: reply.u8() };
}
