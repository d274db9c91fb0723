// The codecs of a collection's queries and writes.
import { Malformed } from '../../protocol/byte-reader.js';
import { ignore } from '../../protocol/errors.js';
import type { Explanation, RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import type {
  Inserted,
  Modification,
  NewRecords,
  RecordWrites,
  Revised,
  Revision,
  Soon,
  Verdict,
} from '../../protocol/link/record-writes.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import { decodeValue, encodeValue } from '../../protocol/records/codec.js';
import type { Test } from '../../protocol/records/filter.js';
import type { Path } from '../../protocol/records/paths.js';
import type { SortField } from '../../protocol/records/sorting.js';
import type { SummaryRow, SummarySpec } from '../../protocol/records/summary.js';
import { decodeTest, encodeTest } from '../../protocol/records/test-codec.js';
import { decodeUpdate } from '../../protocol/records/update.js';
import { callback, CHECK, listener, OPENER, SIGNAL } from './callbacks.js';
import {
  BYTES,
  choice,
  FLAG,
  json,
  KEPT_BYTES,
  list,
  mapped,
  NOTHING,
  NUMBER,
  optional,
  record,
  TEXT,
  tuple,
  union,
  WHOLE,
  type Codec,
} from './codecs.js';
import { RECORD_BATCH } from './packed.js';
import type { Signatures } from './signatures.js';
import { ERROR, KEY, ROWS } from './values.js';

/** So many batches go with the call, which is as many as one commit takes. The owner asks for the others. */
const MAX_SENT_BATCHES = 8;
const BATCHES_PER_QUESTION = 4;

/** The owner asks for a promised value at once. */
function soon<Value>(codec: Codec<Value>): Codec<Soon<Value>> {
  const promised = mapped<Soon<Value>, () => Soon<Value>>(
    callback(NOTHING, codec),
    (promise) => {
      void Promise.resolve(promise).catch(ignore);
      return () => promise;
    },
    (ask) => ask(),
  );
  return union<Soon<Value>>((value) => Number(value instanceof Promise), codec, promised);
}

const EXPLANATION = mapped<Explanation, (explanation: Explanation) => void>(
  listener(json<Explanation>()),
  (explanation) => (found) => Object.assign(explanation, found),
  (report, call) => {
    const explanation = { indexes: [], sortedByIndex: false, keysRead: 0, recordsRead: 0 };
    call.beforeAnswer(() => report(explanation));
    return explanation;
  },
);

const PATH: Codec<Path> = list(TEXT);

const QUERY_FIELDS = {
  test: mapped<Test, Buffer>(BYTES, encodeTest, decodeTest),
  sort: list(record<SortField>({ path: PATH, isDescending: FLAG })),
  limit: NUMBER,
  withValues: FLAG,
  after: optional(KEY),
  fields: optional(list(PATH)),
  number: optional(WHOLE),
  digest: optional(KEY),
  explanation: optional(EXPLANATION),
};

const QUERY = record<Omit<RecordQuery, 'update'>>({
  ...QUERY_FIELDS,
  check: CHECK,
  signal: SIGNAL,
  opener: OPENER,
});

/** One that is promised is for an item, and comes without its call. */
const PROMISED_QUERY = soon(
  record<Omit<RecordQuery, 'update' | 'check' | 'signal' | 'opener'>>(QUERY_FIELDS),
);

const FIELD = optional(PATH);
const SUMMARY_SPEC = record<SummarySpec>({ by: FIELD, sum: FIELD, average: FIELD, min: FIELD, max: FIELD });

const VALUE = mapped<unknown, Buffer>(BYTES, encodeValue, decodeValue);
const SUMMARY_ROW = record<SummaryRow>({
  key: VALUE,
  count: WHOLE,
  sum: optional(VALUE as Codec<number | bigint>),
  average: optional(NUMBER),
  min: optional(VALUE),
  max: optional(VALUE),
});

const VERDICTS = list(
  union<Verdict>((verdict) => Number(typeof verdict === 'string'), BYTES, choice('remove', 'skip')),
);

const REVISION = record<Revision>({
  query: union<Soon<RecordQuery>>((query) => Number(query instanceof Promise), QUERY, PROMISED_QUERY),
  revise: mapped<Revision['revise'], Revision['revise']>(
    callback(ROWS, VERDICTS),
    (revise) => revise,
    (revise) => async (rows) => {
      const verdicts = await revise(rows);
      if (verdicts.length !== rows.length) throw new Malformed('a revision has left out records');
      return verdicts;
    },
  ),
  otherwise: optional(
    union<NonNullable<Revision['otherwise']>>(
      (record) => Number(typeof record === 'function'),
      soon(BYTES),
      callback(NOTHING, BYTES),
    ),
  ),
  isSingle: optional(FLAG),
});

/** A shard trusts its layout. */
const UPDATE = mapped<Buffer, Buffer>(
  BYTES,
  (update) => update,
  (update) => {
    try {
      decodeUpdate(update);
    } catch {
      throw new Malformed('an update cannot be read');
    }
    return update;
  },
);

const MODIFICATION = record<Modification>({
  query: QUERY,
  update: UPDATE,
  seed: optional(BYTES),
  isSingle: FLAG,
});

const REVISED = record<Revised>({
  matched: WHOLE,
  inserted: optional(WHOLE),
  record: optional(record({ number: WHOLE, bytes: KEPT_BYTES })),
});

/** It gives none at the end. */
type NextBatches = () => Soon<RecordBatch[]>;

function askable(ready: Soon<RecordBatch>[], rest: NewRecords['rest']): NextBatches {
  const batches = (async function* () {
    for (const some of [ready, rest ?? []]) yield* some;
  })();
  return async () => {
    const taken: RecordBatch[] = [];
    while (taken.length < BATCHES_PER_QUESTION) {
      const step = await batches.next();
      if (step.done === true) break;
      taken.push(step.value);
    }
    return taken;
  };
}

async function* asking(next: NextBatches): AsyncGenerator<RecordBatch> {
  for (let batches = await next(); batches.length > 0;) {
    // The caller makes the next ones while these are committed.
    const ahead = next();
    yield* batches;
    batches = await ahead;
  }
}

const NEW_RECORDS = mapped<NewRecords, [Soon<RecordBatch>[], NextBatches | undefined]>(
  tuple(list(soon(RECORD_BATCH)), optional(callback(NOTHING, list(RECORD_BATCH)))),
  ({ ready, rest }) =>
    rest === undefined && ready.length <= MAX_SENT_BATCHES
      ? [ready, undefined]
      : [ready.slice(0, MAX_SENT_BATCHES), askable(ready.slice(MAX_SENT_BATCHES), rest)],
  ([ready, next]) => ({ ready, rest: next && asking(next) }),
);

export const INSERTED = union<Inserted>((outcome) => Number(typeof outcome !== 'number'), WHOLE, ERROR);

export const RECORD_READS: Signatures<RecordReads> = {
  get: ['read', [WHOLE], optional(KEPT_BYTES)],
  search: ['iterate', [QUERY], ROWS],
  count: ['read', [QUERY], WHOLE],
  summarize: ['read', [QUERY, SUMMARY_SPEC], list(SUMMARY_ROW)],
  filter: ['read', [ROWS, QUERY], ROWS],
};

export const RECORD_WRITES: Signatures<RecordWrites> = {
  insert: ['queued', [NEW_RECORDS], list(WHOLE)],
  change: ['queued', [WHOLE, optional(soon(BYTES))], FLAG],
  revise: ['queued', [REVISION], REVISED],
  modify: ['queued', [MODIFICATION], REVISED],
};
