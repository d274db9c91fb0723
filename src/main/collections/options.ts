import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalid } from '../../protocol/invalid.js';
import type { CollectionWishes, IndexSpec } from '../../protocol/link/collections.js';
import { MAX_DATE_MS, type Expiry } from '../../protocol/records/expiry.js';
import { kindOf } from '../../protocol/records/kinds.js';
import type { SortField } from '../../protocol/records/sorting.js';
import { checkChoice, checkFields, checkList, checkWholeNumber } from '../input.js';
import type { PathHint } from './field-paths.js';
import { isSchema } from './schemas/validate.js';

/** An index on one field or on several. */
export interface IndexOptions<Field extends string = string> {
  /** Dotted paths. The index serves equality on the first ones, and then a range or a sort on the next. */
  fields: readonly Field[];
  /** A second item with the same values is DUPLICATE, unless one is null or missing. Default: as the index is, or false. */
  unique?: boolean;
}

/** When the records of a collection expire. */
export interface ExpiryOptions<Field extends string = string> {
  /** A dotted path to a Date. A record with null or nothing there never expires, and any other value is INVALID_RECORD. */
  field: Field;
  /** How long after that Date, in milliseconds. Default 0. */
  afterMs?: number;
}

/** How to open or create a collection. */
export interface CollectionOptions<Item> {
  /** What inserting an item deeply equal to a stored one does. Fixed at creation. Default `allow`. */
  duplicates?: 'allow' | 'ignore' | 'reject';
  /** Dotted field paths. Remembered; a new index is built over existing items. */
  indexes?: readonly (PathHint<Item> | IndexOptions<PathHint<Item>>)[];
  /** No call sees a record that has expired, and it is soon removed. Remembered; `null` takes it away. */
  expiry?: ExpiryOptions<PathHint<Item>> | null;
  /** Zod, Valibot, ArkType…; what it outputs is stored. An `update` keeps the fields that it leaves alone. */
  schema?: StandardSchemaV1<unknown, Item>;
}

const MAX_INDEXES = 64;
const MAX_INDEX_FIELDS = 16;

export function checkCollectionOptions<Item>(
  options: CollectionOptions<Item>,
): CollectionWishes & Pick<CollectionOptions<Item>, 'schema'> {
  const {
    duplicates,
    indexes = [],
    expiry,
    schema,
  } = checkFields('options', options, ['duplicates', 'indexes', 'expiry', 'schema']);
  if (duplicates !== undefined) checkChoice('duplicates', duplicates, ['allow', 'ignore', 'reject']);
  if (schema !== undefined && !isSchema(schema)) throw invalid('schema', 'a Standard Schema', schema);
  if (checkList('indexes', indexes).length > MAX_INDEXES)
    throw invalid('indexes', `at most ${MAX_INDEXES}`, indexes.length);
  return { duplicates, schema, indexes: Array.from(indexes, checkIndex), expiry: checkExpiry(expiry) };
}

function checkExpiry(expiry: ExpiryOptions | null | undefined): Expiry | null | undefined {
  if (expiry === undefined || expiry === null) return expiry;
  const { field, afterMs = 0 } = checkFields('expiry', expiry, ['field', 'afterMs']);
  if (typeof field !== 'string')
    throw invalid('expiry.field', 'the path of a field that holds a Date', field);
  // The catalog has no -0.
  return {
    field: pathOf(field).join('.'),
    afterMs: checkWholeNumber('expiry.afterMs', afterMs, 0, MAX_DATE_MS) || 0,
  };
}

function checkIndex(index: string | IndexOptions): IndexSpec {
  const { fields, unique } =
    typeof index === 'string'
      ? { fields: [index], unique: undefined }
      : checkFields('each index', index, ['fields', 'unique']);
  if (unique !== undefined) checkChoice('unique', unique, [true, false]);
  return { fields: checkIndexFields(fields), unique };
}

export function checkIndexFields(fields: readonly string[]): string[] {
  if (checkList('fields', fields).length === 0 || fields.length > MAX_INDEX_FIELDS) {
    throw invalid('fields', `1 to ${MAX_INDEX_FIELDS} field paths`, fields);
  }
  return Array.from(fields, (field) => pathOf(field).join('.'));
}

export function checkSort(name: string, sort: unknown): SortField[] {
  if (kindOf(sort) !== 'object') throw invalid(name, 'an object of field paths', sort);
  return Object.entries(sort as object).map(([field, direction]) => {
    checkChoice(`The direction of ${field}`, direction, [1, -1]);
    return { path: pathOf(field), isDescending: direction === -1 };
  });
}

export function pathOf(field: string): string[] {
  const isText = typeof field === 'string' && field.isWellFormed();
  const steps = !isText ? [''] : field.includes('.') ? field.split('.') : [field];
  if (steps.includes('') || steps[0].startsWith('$'))
    throw invalid('A field path', "names joined by dots, such as 'address.city'", field);
  return steps;
}
