// The codecs of a collection's `save` and `load`.
import type { DumpOrigin } from '../../protocol/jobs.js';
import type { Load, Save } from '../../protocol/link/dumps.js';
import type { Soon } from '../../protocol/link/record-writes.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { DumpsApi } from './apis.js';
import { callback, OVERSIGHT, SIGNAL, SINK, SOURCE } from './callbacks.js';
import {
  choice,
  FLAG,
  list,
  mapped,
  NOTHING,
  optional,
  record,
  TEXT,
  tuple,
  union,
  WHOLE,
} from './codecs.js';
import { RECORD_BATCH } from './packed.js';
import type { Signatures } from './signatures.js';

const FORMAT = choice(undefined, 'json', 'ndjson', 'binary');

const SAVE = record<Save>({
  target: union<Save['target']>((target) => Number(typeof target !== 'string'), TEXT, SINK),
  format: FORMAT,
  hasSchema: FLAG,
});

type Admit = (args: [RecordBatch, DumpOrigin]) => Soon<RecordBatch[]>;

const LOAD = record<Load>({
  source: union<Load['source']>((source) => Number(typeof source !== 'string'), TEXT, SOURCE),
  format: FORMAT,
  admit: optional(
    mapped<NonNullable<Load['admit']>, Admit>(
      callback(tuple(RECORD_BATCH, choice('text', 'stored', 'storedWithSchema')), list(RECORD_BATCH)),
      (admit) => (args) => admit(...args),
      (admit) =>
        async (...args) =>
          admit(args),
    ),
  ),
});

export const DUMPS: Signatures<DumpsApi> = {
  save: ['work', [SAVE, SIGNAL], NOTHING],
  load: ['longWrite', [LOAD, OVERSIGHT], WHOLE],
};
