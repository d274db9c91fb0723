// Groups records and sums them up. Each shard makes a summary of its own, and the coordinator merges those.
import { ByteReader } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';
import { ShardkeepError } from '../errors.js';
import { MAX_CALL_ITEMS, MIB } from '../limits.js';
import type { RawKey } from '../tables/keys.js';
import { readKey, writeKey } from '../tables/operations.js';
import { decodePart, encodeValue } from './codec.js';
import { fieldKey, NULL_KEY, orderKey } from './ordering.js';
import { elementsOf, gatheredAt, valuesAt, type Path } from './paths.js';
import { encodePlain } from './plain-encoder.js';
import { toRawPath, type RawPath, type StoredRecord } from './stored-record.js';
import { Total } from './total.js';

const MAX_KEY_BYTES = 128 * MIB;

export const SUMMARY_FIELDS = ['by', 'sum', 'average', 'min', 'max'] as const;

export type SummarySpec = Partial<Record<(typeof SUMMARY_FIELDS)[number], Path | undefined>>;

/** One group of the items that match. */
export interface SummaryRow {
  /** Their value of `by`. It is `null` for those that lack one, and without `by`. */
  key: unknown;
  /** How many they are. */
  count: number;
  /** Of the numbers and BigInts. It is a BigInt if one of them is, and the others are safe integers. */
  sum?: number | bigint;
  /** Absent if the group has no number in that field. */
  average?: number;
  /** The first value in sort order. Absent if the group has nothing but null there. */
  min?: unknown;
  /** The last value in sort order. Absent if the group has nothing but null there. */
  max?: unknown;
}

/** Of values that sort alike, such as `1` and `1n`, the earliest record's stands for all, on any number of shards. */
interface Sample {
  value: unknown;
  number: number;
}

interface Group extends Sample {
  count: number;
  sum: Total | undefined;
  average: Total | undefined;
  min: Sample | undefined;
  max: Sample | undefined;
}

interface Field {
  path: Path;
  raw: RawPath;
}

/** Such as `9`, `12,50`, `$5` or `-1.5 €`. */
const AMOUNT = /^[\s\p{Sc}+-]{0,4}\.?\d[\d.,' ]{0,40}\p{Sc}?$/u;

const scratch = new ByteWriter();

export class Summary {
  /** What the keys of the groups take. */
  keyBytes = 0;
  readonly #groups = new Map<RawKey, Group>();
  readonly #fields: Record<keyof SummarySpec, Field | undefined>;

  constructor(spec: SummarySpec) {
    const [by, sum, average, min, max] = SUMMARY_FIELDS.map((name) => spec[name]).map(
      (path) => path && { path, raw: toRawPath(path) },
    );
    this.#fields = { by, sum, average, min, max };
  }

  get size(): number {
    return this.#groups.size;
  }

  add(record: StoredRecord): void {
    const { sum, average, min, max } = this.#fields;
    const { number } = record;
    const group = this.#groupOf(record);
    group.count++;
    if (sum) for (const value of valuesOf(record, sum)) group.sum?.add(checkAddend(value, sum, number));
    if (average)
      for (const value of valuesOf(record, average)) group.average?.add(checkAddend(value, average, number));
    if (min) for (const value of valuesOf(record, min)) group.min = extremeOf(group.min, value, number, -1);
    if (max) for (const value of valuesOf(record, max)) group.max = extremeOf(group.max, value, number, 1);
  }

  /** Writes the groups for another summary to merge, and starts over. */
  moveTo(writer: ByteWriter): void {
    const { min, max } = this.#fields;
    for (const [key, group] of this.#groups) {
      writeKey(writer, key);
      writeSample(writer, group);
      writer.varint(group.count);
      group.sum?.write(writer);
      group.average?.write(writer);
      if (min) writeSample(writer, group.min);
      if (max) writeSample(writer, group.max);
    }
    this.#groups.clear();
    this.keyBytes = 0;
  }

  merge(written: Buffer): void {
    const { min, max } = this.#fields;
    for (const reader = new ByteReader(written); !reader.done;) {
      const [key, sample] = [readKey(reader), readSample(reader)];
      const group = this.#groups.get(key) ?? this.#open(key, sample);
      if (sample.number < group.number) Object.assign(group, sample);
      group.count += reader.varint();
      group.sum?.merge(reader);
      group.average?.merge(reader);
      const [least, greatest] = [min && readSample(reader), max && readSample(reader)];
      if (least) group.min = extremeOf(group.min, least.value, least.number, -1);
      if (greatest) group.max = extremeOf(group.max, greatest.value, greatest.number, 1);
    }
  }

  /** In the order of their keys. */
  rows(): SummaryRow[] {
    if (this.#fields.by === undefined && this.size === 0) this.#open(NULL_KEY, { value: null, number: 0 });
    return [...this.#groups.keys()].sort().map((key) => rowOf(this.#groups.get(key) as Group));
  }

  #groupOf(record: StoredRecord): Group {
    const [{ by }, { number }] = [this.#fields, record];
    let key = NULL_KEY;
    if (by !== undefined) {
      scratch.reset();
      key = record.writeKey(by.raw, scratch)
        ? scratch.buffer.toString('latin1', 0, scratch.length)
        : fieldKey(gatheredAt(record.item, by.path));
    }
    const found = this.#groups.get(key);
    if (found !== undefined && found.number < number) return found;
    const plain = by === undefined ? null : record.plainAt(by.raw);
    const value = plain === undefined && by ? (gatheredAt(record.item, by.path) ?? null) : plain;
    return found === undefined ? this.#open(key, { value, number }) : Object.assign(found, { value, number });
  }

  #open(key: RawKey, { value, number }: Sample): Group {
    if (this.size === MAX_CALL_ITEMS || (this.keyBytes += key.length) > MAX_KEY_BYTES) {
      const limit = `${MAX_CALL_ITEMS} groups, whose keys take ${MAX_KEY_BYTES / MIB} MiB`;
      throw new ShardkeepError('TOO_LARGE', `A summary may have at most ${limit}. Narrow its condition.`);
    }
    const [sum, average] = [this.#fields.sum && new Total(), this.#fields.average && new Total()];
    const group = { value, number, count: 0, sum, average, min: undefined, max: undefined };
    this.#groups.set(key, group);
    return group;
  }
}

/** Each element of an array counts as a value. */
function valuesOf(record: StoredRecord, { path, raw }: Field): unknown[] {
  const plain = record.plainAt(raw);
  return plain === undefined ? elementsOf(valuesAt(record.item, path)) : [plain];
}

/** A total that passed over a number in text would look right, and be too small. */
function checkAddend(value: unknown, { path }: Field, number: number): unknown {
  if (typeof value !== 'string' || !AMOUNT.test(value)) return value;
  const field = path.join('.');
  const message = `${field} cannot be added up, since record ${number} has the text ${JSON.stringify(value)} there. Store it as a number, or leave such records out with { ${JSON.stringify(field)}: { $not: { $type: "string" } } }.`;
  throw new ShardkeepError('INVALID_ARGUMENT', message);
}

function extremeOf(
  best: Sample | undefined,
  value: unknown,
  number: number,
  side: 1 | -1,
): Sample | undefined {
  if (value === undefined || value === null) return best;
  if (best === undefined) return { value, number };
  const order = side * compare(value, best.value);
  return order > 0 || (order === 0 && number < best.number) ? { value, number } : best;
}

function compare(one: unknown, other: unknown): number {
  // Two infinities, or a NaN, need their keys.
  if (typeof one === 'number' && typeof other === 'number' && !Number.isNaN(one - other)) return one - other;
  const [left, right] = [orderKey(one), orderKey(other)];
  return left < right ? -1 : Number(left > right);
}

function writeSample(writer: ByteWriter, sample: Sample | undefined): void {
  writer.varint(sample?.number ?? 0);
  const value = sample?.value ?? null;
  writer.bytes(encodePlain(value) ?? encodeValue(value));
}

function readSample(reader: ByteReader): Sample {
  const [number, length] = [reader.varint(), reader.u32()];
  const start = reader.skip(length);
  return { number, value: decodePart(reader.buffer, start, start + length) };
}

function rowOf({ value, count, sum, average, min, max }: Group): SummaryRow {
  const row: SummaryRow = { key: value, count };
  if (sum !== undefined) row.sum = sum.sum;
  if (average !== undefined && average.count > 0) row.average = Number(average.sum) / average.count;
  if (min !== undefined) row.min = min.value;
  if (max !== undefined) row.max = max.value;
  return row;
}
