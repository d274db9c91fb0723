// The codecs of the link's plain data.
import type { BlockAddress } from '../../protocol/blocks/block-key.js';
import { WHOLE_BLOCK, type Span } from '../../protocol/blocks/queries.js';
import { flattenError, reviveError, type PlainError, type ShardkeepError } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { CollectionWishes, IndexSpec } from '../../protocol/link/collections.js';
import type { OpenKeyspaceOptions, Reading, Selection } from '../../protocol/link/keyspaces.js';
import type { LogLocation, LogOptions } from '../../protocol/link/logs.js';
import type { LogRetention } from '../../protocol/logs/log-api.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import type { Expiry } from '../../protocol/records/expiry.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import { readKey, readRange, writeKey, writeRange } from '../../protocol/tables/operations.js';
import { Row } from '../../protocol/tables/scans.js';
import {
  BYTES,
  choice,
  FLAG,
  json,
  KEPT_BYTES,
  list,
  mapped,
  NUMBER,
  optional,
  record,
  TEXT,
  union,
  WHOLE,
  WORD,
  type Codec,
} from './codecs.js';

export const ERROR = mapped<ShardkeepError, PlainError>(json(), flattenError, reviveError);
export const DURABILITY = choice('sync', 'buffered');

export const BLOCK = record<BlockAddress>({
  shard: WHOLE,
  file: WHOLE,
  slot: WHOLE,
  tagHigh: WORD,
  tagLow: WORD,
});
export const SPAN = union<Span>(
  (span) => Number(span !== WHOLE_BLOCK),
  choice(WHOLE_BLOCK),
  record<Span>({ start: NUMBER, end: NUMBER }),
);

export const KEY: Codec<RawKey> = { write: writeKey, read: readKey };
export const RANGE: Codec<RawRange> = { write: writeRange, read: readRange };
export const SELECTION = record<Selection>({ range: RANGE, reverse: FLAG, limit: NUMBER });
export const KEYSPACE_OPTIONS = record<OpenKeyspaceOptions>({
  keys: choice(undefined, 'utf8', 'bytes'),
  values: choice(undefined, 'msgpack', 'json', 'utf8', 'bytes'),
  sharded: optional(FLAG),
});

export const READING: Codec<Reading> = {
  write(writer, { version, value }) {
    NUMBER.write(writer, version);
    BYTES.write(writer, value);
  },
  read: (reader) => ({ version: NUMBER.read(reader), value: KEPT_BYTES.read(reader), isStale: false }),
};

/** The frame becomes their page. */
export const ROWS = list<Row>({
  write(writer, { key, page, start, end }) {
    writeKey(writer, key);
    writer.varint(end - start);
    const offset = writer.skip(end - start);
    page.copy(writer.buffer, offset, start, end);
  },
  read(reader) {
    const [key, length] = [readKey(reader), reader.varint()];
    const start = reader.skip(length);
    return new Row(key, reader.buffer, start, start + length);
  },
});

export const COLLECTION_WISHES = record<CollectionWishes>({
  duplicates: choice(undefined, 'allow', 'ignore', 'reject'),
  indexes: list(record<IndexSpec>({ fields: list(TEXT), unique: optional(FLAG) })),
  expiry: optional(
    union<Expiry | null>(
      (expiry) => Number(expiry !== null),
      choice(null),
      record<Expiry>({ field: TEXT, afterMs: NUMBER }),
    ),
  ),
});

export const PLACE = record<LogPlace>({ index: WHOLE, position: NUMBER });
export const LOCATION = record<LogLocation>({ index: WHOLE, position: WHOLE, size: WHOLE });
export const LOG_OPTIONS = record<LogOptions>({
  maxFileSize: optional(WHOLE),
  filePrefix: optional(TEXT),
  filePadding: optional(WHOLE),
  durability: optional(DURABILITY),
  maxBufferBytes: optional(WHOLE),
  maxBufferItems: optional(WHOLE),
  flushIntervalMs: optional(WHOLE),
  timeoutMs: optional(WHOLE),
  retention: optional(record<LogRetention>({ maxBytes: optional(WHOLE), maxAgeMs: optional(WHOLE) })),
});

export const ITEM_ID = record<ItemId>({ name: TEXT, index: WHOLE });
