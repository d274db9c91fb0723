import type { BlockId } from '../../protocol/blocks/block-key.js';
import { isDamage } from '../../protocol/errors.js';
import { EVERYTHING, type RawKey } from '../../protocol/tables/keys.js';
import type { Damage } from '../../protocol/upkeep-api.js';
import { inspectHeaders, inspectValue } from '../blocks/inspect.js';
import type { Entry } from '../lsm/entry.js';
import { walkFile, type Finding } from '../lsm/file-walk.js';
import { ALL_KEYS, isEmpty, Key, overlap, rangeOf, type Range } from '../lsm/keys.js';
import { MergeCursor } from '../lsm/merge-cursor.js';
import { within, type Run } from '../lsm/runs.js';
import { SortedFile } from '../lsm/sorted-file.js';
import { filesOf } from '../lsm/tree.js';
import { checkpointFiles } from '../shard/checkpoint.js';
import type { Inspection } from '../shard/model.js';
import { blockOf, namesBlock, versionOf, versionOfBlock } from './payloads.js';
import type { TableSet } from './table-set.js';

const ENTRIES_AT_A_TIME = 1024;

interface LargeValue {
  table: number;
  key: RawKey;
  id: BlockId;
}

/** Checks the files and the large values of one moment, while writes go on. */
export function* inspectTables(tables: TableSet): Inspection {
  const pin = tables.tree.pin(() => false);
  try {
    yield* inspectHeaders(tables.values.store);
    let hasDamagedPages = false;
    const inspectEntries = (entries: Iterable<Entry>): Inspection =>
      inspectValues(tables, largeValuesIn(entries));
    for (const file of filesOf(pin.runs)) {
      for (const finding of inspectFile(tables, file, pin.runs, inspectEntries)) {
        hasDamagedPages ||= typeof finding !== 'number' && finding.isInTables === true;
        yield finding;
      }
    }
    if (tables.isInDoubt && !hasDamagedPages) yield doubtOf(tables);
    const buffers = pin.runs.filter(({ slices }) => !(slices.at(0)?.source instanceof SortedFile));
    for (let from: Buffer | undefined = ALL_KEYS.from; from !== undefined; yield 0) {
      const cursor: MergeCursor = new MergeCursor(buffers, { ...ALL_KEYS, from }, false, []);
      const values = largeValuesIn(take(cursor));
      from = cursor.next()?.key.toBuffer();
      yield* inspectValues(tables, values);
    }
  } finally {
    tables.tree.release(pin);
  }
}

/** The page that a write could not read may be readable again, or gone. The checkpoint holds the counts. */
function doubtOf({ directory }: TableSet): Damage {
  const [{ path }] = checkpointFiles(directory);
  const message = 'A write could not read a page, so a count of keys is in doubt. Run recover.';
  return { file: path, message, isInTables: true };
}

/** `runs` say which parts of the file still count. */
export function* inspectFile(
  tables: TableSet,
  source: SortedFile,
  runs: readonly Run[],
  inspectEntries?: (entries: Iterable<Entry>) => Inspection,
): Inspection {
  // What is open may no longer be what has the name.
  const current = source.reopened();
  try {
    yield* source.file.inspectHeader();
    for (const finding of walkFile(current)) {
      if ('bytes' in finding) {
        yield* inspectEntries?.(finding.entries()) ?? [];
        yield finding.bytes;
      } else {
        yield* damageOf(tables, source, runs, finding);
      }
    }
  } finally {
    current.file.evict();
  }
}

/** One for each table that has lost entries, or else one without a range. */
export function damageOf(
  tables: TableSet,
  source: SortedFile,
  runs: readonly Run[],
  { position, lost }: Extract<Finding, { position: number }>,
): Damage[] {
  const { message } = source.damagedPage(position);
  const damage = { file: source.file.path, message, isInTables: true } as const;
  const ranges = runs
    .flatMap(({ slices }) => (lost === undefined ? [] : within(slices, lost)))
    .filter((slice) => slice.source === source)
    .flatMap((slice) => byTable(tables, slice));
  return ranges.length === 0 ? [damage] : ranges.map((range) => ({ ...damage, range }));
}

function byTable({ byNumber }: TableSet, range: Range): NonNullable<Damage['range']>[] {
  const rawOf = (bound: Buffer): RawKey => new Key().set(bound, 0, bound.length).raw;
  return [...byNumber.keys()].flatMap((table) => {
    const whole = rangeOf(table, EVERYTHING);
    const part = overlap(range, whole);
    if (isEmpty(part)) return [];
    return [{ table, from: rawOf(part.from), to: part.to.equals(whole.to) ? undefined : rawOf(part.to) }];
  });
}

function* take(cursor: MergeCursor): Generator<Entry> {
  for (let count = 0; count < ENTRIES_AT_A_TIME; count++) {
    const entry = cursor.next();
    if (entry === undefined) return;
    yield entry;
  }
}

function largeValuesIn(entries: Iterable<Entry>): LargeValue[] {
  const values: LargeValue[] = [];
  for (const entry of entries) {
    if (namesBlock(entry)) values.push({ table: entry.key.table, key: entry.key.raw, id: blockOf(entry) });
  }
  return values;
}

/** An entry may have been replaced or cleared since it was written, or have expired, and then its value is nobody's. */
function* inspectValues(tables: TableSet, values: LargeValue[]): Inspection {
  for (const { table, key, id } of values) {
    const [block, version] = [tables.values.findLive(id), versionOfBlock(id)];
    for (const finding of block ? inspectValue(block, () => ({ entry: { table, key, version } })) : [])
      if (typeof finding === 'number' || mayHave(tables, table, key, version)) yield finding;
  }
}

function mayHave(tables: TableSet, table: number, key: RawKey, version: number): boolean {
  try {
    return versionOf(tables.find(tables, table, key)) === version;
  } catch (error) {
    if (!isDamage(error)) throw error;
    return true;
  }
}
