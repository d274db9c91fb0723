// The codecs of a collection's `save` and `load`.
import {
  COLUMN_TYPES,
  DATE_ORDERS,
  DECIMAL_MARKS,
  FORMATS,
  NOTICE_KINDS,
  SAVED_FORMATS,
  type ColumnType,
  type LoadNotice,
  type ReadOptions,
  type WriteOptions,
} from '../../protocol/dump-formats.js';
import type { Load, LoadedBatch, Save } from '../../protocol/link/dumps.js';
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
  type Codec,
} from './codecs.js';
import { RECORD_BATCH } from './packed.js';
import type { Signatures } from './signatures.js';

const NAMES = optional(list(TEXT)) as Codec<readonly string[] | undefined>;
const DECIMAL = choice(undefined, ...DECIMAL_MARKS);

const SAVE = record<Save>({
  target: union<Save['target']>((target) => Number(typeof target !== 'string'), TEXT, SINK),
  options: record<WriteOptions>({
    format: choice(undefined, ...SAVED_FORMATS),
    gzip: optional(FLAG),
    columns: NAMES,
    delimiter: optional(TEXT),
    decimal: DECIMAL,
    bom: optional(FLAG),
  }),
  hasSchema: FLAG,
});

const TYPES = mapped<Record<string, ColumnType>, [string, ColumnType][]>(
  list(tuple(TEXT, choice(...COLUMN_TYPES))),
  (types) => Object.entries(types),
  (entries) => Object.fromEntries(entries),
);

const LOADED_BATCH = record<LoadedBatch>({
  batch: RECORD_BATCH,
  origin: choice('text', 'stored', 'storedWithSchema'),
  name: TEXT,
  lines: list(WHOLE),
});

const LOAD = record<Load>({
  source: union<Load['source']>((source) => Number(typeof source !== 'string'), TEXT, SOURCE),
  options: record<ReadOptions>({
    format: choice(undefined, ...FORMATS),
    path: optional(TEXT),
    encoding: optional(TEXT),
    delimiter: optional(TEXT),
    decimal: DECIMAL,
    dateOrder: choice(undefined, ...DATE_ORDERS),
    types: optional(TYPES),
    missing: NAMES,
    headerLine: optional(WHOLE),
    columns: NAMES,
    nested: optional(FLAG),
    trim: optional(FLAG),
    quotes: optional(FLAG),
  }),
  admit: optional(callback(LOADED_BATCH, list(RECORD_BATCH))),
  onNotice: optional(callback(record<LoadNotice>({ kind: choice(...NOTICE_KINDS), message: TEXT }), NOTHING)),
});

export const DUMPS: Signatures<DumpsApi> = {
  save: ['work', [SAVE, SIGNAL], NOTHING],
  load: ['longWrite', [LOAD, OVERSIGHT], WHOLE],
};
