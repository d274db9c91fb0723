// The formats that are made of JSON: plain, MongoDB's and NeDB's.
import { lookalikeNotice, option } from '../../protocol/dump-formats.js';
import type { ReadDumpJob } from '../../protocol/jobs.js';
import { findSign, reviveTags } from './extended-json.js';
import { JsonItems, newJsonState, pathAdvice, type JsonState, type TakeItem } from './json-items.js';
import { IdLists, isReplaced } from './line-ids.js';
import { GENERATED_ID, idOf, isDeletion, NEDB_MARKS, reviveDates, subjectOf } from './nedb.js';
import type { PartOutput } from './part-output.js';
import { decodeText, type Encoding } from './text-decoding.js';
import { describePlace } from './text-place.js';

export interface JsonReading {
  format: 'json' | 'ndjson' | 'ejson' | 'nedb';
  encoding: Encoding;
  restBytes: Uint8Array;
  items: JsonState;
  count: number;
  isSurvey: boolean;
  /** Whether to look for signs of the other two formats, and whether each line so far has had an id like NeDB's. */
  seeksSigns: boolean;
  mayBeNedb: boolean;
  /** What to say if the first item stays the only one. */
  advice: string;
}

export function beginJson(
  { options, wantsNotices }: ReadDumpJob,
  format: JsonReading['format'],
  layout: 'json' | 'ndjson',
  encoding: Encoding,
): JsonReading {
  const items = newJsonState(layout, options.path);
  const seeksSigns = wantsNotices && options.format === undefined && format === layout;
  const mayBeNedb = seeksSigns && items.expecting === 'line';
  const isSurvey = format === 'nedb';
  return {
    format,
    encoding,
    restBytes: new Uint8Array(),
    items,
    count: 0,
    isSurvey,
    seeksSigns,
    mayBeNedb,
    advice: '',
  };
}

export function readJson(job: ReadDumpJob, state: JsonReading, output: PartOutput): void {
  const { bytes, isLast } = job.source;
  const { text, rest, problem } = decodeText(state.encoding, Buffer.concat([state.restBytes, bytes]), isLast);
  const items = new JsonItems(job.name, state.items, text);
  if (problem !== undefined)
    throw items.error(
      `${problem}. Save it as UTF-8, or name its code page, such as ${option('encoding', 'windows-1252')}`,
    );
  const ids = new IdLists();
  items.take(
    isLast,
    state.format === 'nedb' ? takeNedb(job, state, ids, output) : takeJson(job, state, ids, output),
  );
  state.restBytes = rest;
  output.restLength = state.items.rest.length + rest.length;
  output.isSurvey = state.isSurvey;
  if (state.isSurvey || state.mayBeNedb) output.ids = ids.pack();
  if (isLast && state.count === 1 && state.advice !== '')
    output.notices.push({
      kind: 'path',
      message: `${job.name} is one document, and so one item${state.advice}.`,
    });
  if (isLast && state.isSurvey)
    Object.assign(state, { isSurvey: false, items: newJsonState('ndjson', undefined) });
}

function takeNedb(
  { replaced }: ReadDumpJob,
  { isSurvey }: JsonReading,
  ids: IdLists,
  output: PartOutput,
): TakeItem {
  return (value, line) => {
    if (!isSurvey && isReplaced(replaced as Uint8Array, line)) return;
    const id = subjectOf(value);
    if (id === undefined) return;
    if (isSurvey) ids.add(id, line);
    else if (!isDeletion(value)) output.add(reviveDates(value), line);
  };
}

function takeJson(job: ReadDumpJob, state: JsonReading, ids: IdLists, output: PartOutput): TakeItem {
  const seekSigns: TakeItem = (value, line, text) => {
    const sign = text.includes('"$') ? findSign(value, NEDB_MARKS) : undefined;
    if (sign !== undefined) {
      const [kind, place] = [NEDB_MARKS.has(sign) ? 'nedb' : 'ejson', describePlace(job.name, line)] as const;
      output.notices.push(
        lookalikeNotice(kind, place, `the item has a ${sign}`, state.format as 'json' | 'ndjson'),
      );
      state.seeksSigns = state.mayBeNedb = false;
    }
    const id = state.mayBeNedb ? idOf(value) : undefined;
    // A file that is named as JSON is taken at its word, unless its ids are of NeDB's own making.
    state.mayBeNedb = id !== undefined && (job.hint === undefined || GENERATED_ID.test(id));
    if (id !== undefined) ids.add(id, line);
  };
  return (value, line, text) => {
    if (state.seeksSigns) seekSigns(value, line, text);
    const isDocument = state.count++ === 0 && state.items.expecting === 'line';
    output.add(state.format === 'ejson' && text.includes('{') ? reviveTags(value) : value, line);
    if (isDocument && job.wantsNotices && job.options.format !== 'ndjson') state.advice = pathAdvice(text);
  };
}
