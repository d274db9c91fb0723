// Decides where an update runs. Operators need nothing of the caller's, unless a schema or a predicate has a say.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { RecordQuery, RecordReads } from '../../protocol/link/record-reads.js';
import type { Modification, Revision, Soon } from '../../protocol/link/record-writes.js';
import { applyUpdate, arrayAt } from '../../protocol/records/apply-update.js';
import { decodeValue, encodeValue } from '../../protocol/records/codec.js';
import type { Test } from '../../protocol/records/filter.js';
import { kindOf } from '../../protocol/records/kinds.js';
import { maybeSlow } from '../../protocol/records/matcher.js';
import { recordKey, recordNumber } from '../../protocol/records/record-key.js';
import { decodeUpdate, type Step } from '../../protocol/records/update.js';
import { Row } from '../../protocol/tables/scans.js';
import { checkChoice, type Abortable } from '../input.js';
import { applyChange } from './apply-change.js';
import { compileUpdate } from './compile-update.js';
import type { FieldHints } from './field-paths.js';
import { reviseAndEncode, validateAndEncode } from './items.js';
import { reviseEach } from './revise-each.js';
import { checkUntransformed } from './schemas/untransformed.js';
import { signalOnly, type Search, type SearchOptions } from './search.js';
import type { UpdateOperators } from './strict-operands.js';
import { seedOf } from './upsert-seed.js';

/** Update operators, as in MongoDB, or a function that mutates the item or returns a replacement. */
export type Update<Item> = UpdateOperators<object | FieldHints<Item, unknown>> | ((item: Item) => unknown);

/** The options of `update`. */
export interface UpdateOptions extends Abortable {
  /** If nothing matches, inserts the filter's equalities with the change applied. Default false. */
  upsert?: boolean;
}

/** The options of `updateOne`. */
export interface UpdateOneOptions<Item = unknown> extends UpdateOptions {
  /** Which match is the first, as in a search. Default: insertion order. */
  sort?: SearchOptions<Item>['sort'];
}

export interface UpdateCall {
  reads: RecordReads;
  schema: StandardSchemaV1 | undefined;
  /** The whole condition. */
  test: Test;
  search: Search;
  upsert: boolean;
  isSingle: boolean;
}

/** Gives the item that a change makes of a record. */
type Changer = (record: Buffer, isInsert: boolean) => Soon<{ item: unknown }>;

/** `given` is the options and the next argument. */
export function checkUpdateOptions(
  isSingle: boolean,
  given: readonly unknown[],
): { upsert: boolean; search: SearchOptions } {
  const [options, next] = given as [UpdateOneOptions | null | undefined, unknown];
  const { upsert = false, sort } = options ?? {};
  const others =
    kindOf(options) === 'object'
      ? { ...options, upsert: undefined, sort: isSingle ? undefined : sort }
      : options;
  const { signal } = isSingle
    ? signalOnly('updateOne', [others, next], 'signal, upsert and sort')
    : signalOnly('update', [others, next], 'signal and upsert');
  checkChoice('upsert', upsert, [true, false]);
  return { upsert, search: isSingle ? { signal, sort, limit: 1 } : { signal } };
}

export function planUpdate(call: UpdateCall, change: unknown): Modification | Revision {
  if (typeof change === 'function')
    return revisionFor(
      call,
      (record) => ({ item: applyChange(record, change as (item: never) => unknown) }),
      [],
    );
  const { reads, schema, test, search, upsert, isSingle } = call;
  const { steps: given, encoded } = compileUpdate(change);
  if (schema === undefined && search.select === undefined && !given.some(isSlowPull))
    return { query: search.query, update: encoded, seed: upsert ? seedOf(test).record : undefined, isSingle };
  const steps = decodeUpdate(encoded);
  const changer: Changer = async (record, isInsert) => {
    const item = decodeValue(record);
    const pulled = await testSlowPulls(reads, search.query, item, steps);
    return { item: applyUpdate(item, steps, { isInsert, pulled }) };
  };
  return revisionFor(call, changer, steps);
}

function revisionFor(call: UpdateCall, changer: Changer, steps: readonly Step[]): Revision {
  const { schema, test, search, upsert, isSingle } = call;
  const seed = upsert ? seedOf(test) : undefined;
  const encode = (record: Buffer, isInsert: boolean, item: unknown): Soon<Buffer> => {
    const encoded = isInsert ? validateAndEncode(schema, item) : reviseAndEncode(schema, record, item);
    if (schema === undefined || (steps.length === 0 && !isInsert)) return encoded;
    return Promise.resolve(encoded).then((after) => {
      checkUntransformed(item, decodeValue(after), steps, (isInsert && seed?.paths) || []);
      return after;
    });
  };
  const run = (record: Buffer, isInsert: boolean): Soon<Buffer> => {
    const changed = changer(record, isInsert);
    return changed instanceof Promise
      ? changed.then(({ item }) => encode(record, isInsert, item))
      : encode(record, isInsert, changed.item);
  };
  return {
    query: search.query,
    revise: reviseEach((record) => run(record, false), search.select, isSingle),
    otherwise: seed && ((): Soon<Buffer> => run(seed.record, true)),
    isSingle,
  };
}

function isSlowPull(step: Step): step is Step & { is: '$pull' } {
  return step.is === '$pull' && maybeSlow(step.operand);
}

/** A pattern may take any time, so it runs as a slow filter does: where it holds up nobody, and can be stopped. */
async function testSlowPulls(
  reads: RecordReads,
  query: RecordQuery,
  item: unknown,
  steps: readonly Step[],
): Promise<Map<Step, Set<number>>> {
  const pulled = new Map<Step, Set<number>>();
  for (const step of steps.filter(isSlowPull)) {
    const rows = (arrayAt(item, step.path) ?? []).map(
      (each, at) => new Row(recordKey(at), encodeValue([each])),
    );
    const passing = rows.length === 0 ? [] : await reads.filter(rows, { ...query, test: step.operand });
    pulled.set(step, new Set(passing.map(({ key }) => recordNumber(key))));
  }
  return pulled;
}
