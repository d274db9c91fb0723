import {
  COLUMN_TYPES,
  DATE_ORDERS,
  DECIMAL_MARKS,
  FORMATS,
  MAX_COLUMNS,
  SAVED_FORMATS,
  type LoadNotice,
  type ReadOptions,
  type WriteOptions,
} from '../../protocol/dump-formats.js';
import { aborted } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Load } from '../../protocol/link/dumps.js';
import type { Oversight } from '../../protocol/link/handles.js';
import { kindOf } from '../../protocol/records/kinds.js';
import { inCallerContext } from '../caller-context.js';
import {
  checkChoice,
  checkFields,
  checkLongRunning,
  checkSignal,
  checkWholeNumber,
  type Abortable,
  type LongRunning,
} from '../input.js';

export type { ColumnType, LoadNotice, MoreDumpFormats } from '../../protocol/dump-formats.js';

/** The options of `Collection.save`. */
export interface SaveOptions extends WriteOptions, Abortable {}

/** The options of `Collection.load`. */
export interface LoadOptions extends ReadOptions, LongRunning {
  /** Hears of each guess that an option would settle. If it throws, the load fails as ABORTED and adds nothing. Default: a process warning. */
  onNotice?: (notice: LoadNotice) => void;
}

/** Each returns a value that the caller can no longer change. */
type Checks<Options> = Record<keyof Options, (name: string, value: unknown) => unknown>;

const oneOf = (choices: readonly unknown[]) => (name: string, value: unknown) =>
  checkChoice(name, value, choices);
const checkFlag = oneOf([true, false]);

const WRITE_CHECKS: Checks<WriteOptions> = {
  format: oneOf(SAVED_FORMATS),
  gzip: checkFlag,
  columns: checkColumns,
  delimiter: checkDelimiter,
  decimal: oneOf(DECIMAL_MARKS),
  bom: checkFlag,
};

const READ_CHECKS: Checks<ReadOptions> = {
  format: oneOf(FORMATS),
  path: checkText,
  encoding: checkEncoding,
  delimiter: checkDelimiter,
  decimal: oneOf(DECIMAL_MARKS),
  dateOrder: oneOf(DATE_ORDERS),
  types: checkTypes,
  missing: checkTexts,
  headerLine: (name, value) => checkWholeNumber(name, value, 1, Number.MAX_SAFE_INTEGER),
  columns: checkColumns,
  nested: checkFlag,
  trim: checkFlag,
  quotes: checkFlag,
};

export function checkSaveOptions(given: SaveOptions): {
  options: WriteOptions;
  signal: AbortSignal | undefined;
} {
  const all = checkFields('options', given, [...namesOf(WRITE_CHECKS), 'signal']);
  return { options: checkEach(WRITE_CHECKS, all), signal: checkSignal(all.signal) };
}

export function checkLoadOptions(
  given: LoadOptions,
): Pick<Load, 'options' | 'onNotice'> & { oversight: Oversight } {
  const all = checkFields('options', given, [...namesOf(READ_CHECKS), 'signal', 'onProgress', 'onNotice']);
  const { signal, onProgress, onNotice = warn } = all;
  if (typeof onNotice !== 'function') throw invalid('onNotice', 'a function', onNotice);
  const listener: (notice: LoadNotice) => unknown = onNotice;
  const tell = async (notice: LoadNotice): Promise<void> => {
    try {
      // An async function fails by its promise.
      await listener(notice);
    } catch (error) {
      throw aborted('onNotice threw', error);
    }
  };
  return {
    options: checkEach(READ_CHECKS, all),
    onNotice: inCallerContext(tell),
    oversight: checkLongRunning({ signal, onProgress }),
  };
}

function warn({ message }: LoadNotice): void {
  process.emitWarning(message, 'ShardkeepWarning');
}

function namesOf<Options>(checks: Checks<Options>): (keyof Options & string)[] {
  return Object.keys(checks) as (keyof Options & string)[];
}

function checkEach<Options>(checks: Checks<Options>, given: NoInfer<Options>): Options {
  const names = namesOf(checks).filter((name) => given[name] !== undefined);
  return Object.fromEntries(names.map((name) => [name, checks[name](name, given[name])])) as Options;
}

function checkText(name: string, value: unknown): string {
  if (typeof value === 'string' && value !== '' && value.isWellFormed()) return value;
  throw invalid(name, 'a string that is not empty', value);
}

function checkTexts(name: string, value: unknown): string[] {
  if (!Array.isArray(value) || value.length > MAX_COLUMNS)
    throw invalid(name, `an array of at most ${MAX_COLUMNS} strings`, value);
  return Array.from(value, (text) =>
    text === '' && name === 'missing' ? '' : checkText(`Each of ${name}`, text),
  );
}

function checkColumns(name: string, value: unknown): string[] {
  const columns = checkTexts(name, value);
  if (columns.length > 0 && new Set(columns).size === columns.length) return columns;
  throw invalid(name, 'one or more names, each given once', value);
}

function checkDelimiter(name: string, value: unknown): unknown {
  if (typeof value === 'string' && /^[^"\r\n\ufeff\p{L}\p{N}\p{Cs}]$/u.test(value) && value.length === 1)
    return value;
  throw invalid(name, 'one character, and no letter, digit, quote or line break', value);
}

/** Gives the encoding's standard name. */
function checkEncoding(name: string, value: unknown): string {
  try {
    const { encoding } = new TextDecoder(checkText(name, value));
    // Its bytes depend on all that came before them, so it cannot be read in parts.
    if (encoding !== 'iso-2022-jp') return encoding;
  } catch {
    // It is refused below.
  }
  throw invalid(name, 'a name such as "utf-8", "utf-16le", "windows-1251" or "shift_jis"', value);
}

function checkTypes(name: string, value: unknown): unknown {
  if (kindOf(value) !== 'object') throw invalid(name, 'an object such as { zip: "string" }', value);
  return Object.fromEntries(
    Object.entries(value as object).map(([column, type]) => [
      checkText(`A column of ${name}`, column),
      checkChoice(`The type of ${column}`, type, COLUMN_TYPES),
    ]),
  );
}
