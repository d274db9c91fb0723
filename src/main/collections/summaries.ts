import { ShardkeepError } from '../../protocol/errors.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import { addRows } from '../../protocol/link/rows.js';
import { kindOf } from '../../protocol/records/kinds.js';
import {
  Summary,
  SUMMARY_FIELDS,
  type SummaryRow,
  type SummarySpec,
} from '../../protocol/records/summary.js';
import { checkFields, type Abortable } from '../input.js';
import type { PathHint } from './field-paths.js';
import { pathOf } from './options.js';
import { search, type Search } from './search.js';

/** The options of `summarize`. Each but `signal` is a field path. */
export interface SummaryOptions<Item = unknown> extends Abortable {
  /** Makes one row for each distinct value. Default: one row in all. */
  by?: PathHint<Item>;
  /** Adds up the numbers and BigInts in this field. */
  sum?: PathHint<Item>;
  /** Takes the mean of the numbers and BigInts in this field. */
  average?: PathHint<Item>;
  /** Finds the first value in sort order, other than null. */
  min?: PathHint<Item>;
  /** Finds the last value in sort order, other than null. */
  max?: PathHint<Item>;
}

export function checkSummary(
  condition: unknown,
  options: SummaryOptions | undefined,
): Abortable & { spec: SummarySpec } {
  if (options === undefined) {
    refuseOptionsAsFilter(condition);
    return { spec: {} };
  }
  const checked = checkFields('options', options, [...SUMMARY_FIELDS, 'signal']);
  const spec: SummarySpec = {};
  for (const name of SUMMARY_FIELDS) if (checked[name] !== undefined) spec[name] = pathOf(checked[name]);
  return { spec, signal: checked.signal };
}

/** As a filter they would match nothing, and the summary would count 0. */
function refuseOptionsAsFilter(condition: unknown): void {
  const fields = kindOf(condition) === 'object' ? Object.entries(condition as object) : [];
  const isOption = ([name, value]: [string, unknown]): boolean =>
    SUMMARY_FIELDS.some((each) => each === name) && typeof value === 'string';
  if (fields.length === 0 || !fields.every(isOption)) return;
  const given = JSON.stringify(condition);
  const message = `summarize takes a condition before its options, as in summarize({}, ${given}). If this is a filter, call summarize(${given}, {}).`;
  throw new ShardkeepError('INVALID_ARGUMENT', message);
}

/** Only a predicate brings the records to this thread. */
export async function summarize(
  reads: RecordReads,
  request: Search,
  spec: SummarySpec,
): Promise<SummaryRow[]> {
  if (request.select === undefined) return reads.summarize(request.query, spec);
  return addRows(new Summary(spec), search(reads, request));
}
