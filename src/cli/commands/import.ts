import { Readable } from 'node:stream';
import { InvalidArgumentError, Option, type Command } from 'commander';
import {
  I_KNOW_WHAT_I_AM_DOING,
  ShardkeepError,
  type Collection,
  type CollectionOptions,
  type LoadOptions,
  type Store,
} from '../../index.js';
import { repeated, STORE_HELP, wholeNumber } from '../arguments.js';
import { hasName, withStore, type Context } from '../context.js';
import { addTableOptions, extensionOf, SAVED_FORMATS, withFlags } from '../dump-flags.js';
import { hasCode } from '../failures.js';
import { findInput, partsOf, type Input } from '../input.js';
import { pathForOwner } from '../owner-paths.js';
import { withProgress } from '../progress.js';
import { withSpooled } from '../spool.js';
import { counted } from '../text.js';

type Notice = Parameters<NonNullable<LoadOptions['onNotice']>>[0];
type Types = NonNullable<LoadOptions['types']>;

interface ImportOptions extends Pick<CollectionOptions<unknown>, 'duplicates'>, LoadOptions {
  index?: string[];
  unique?: string[];
  type?: Types;
}

export function addImport(program: Command, context: Context): void {
  const command = program
    .command('import')
    .description("add a file's items to a collection, all or none")
    .argument('<store>', `${STORE_HELP}, which is created if it is missing`)
    .argument('<collection>', 'its name; it is created if it is missing')
    .argument('[file]', 'JSON, CSV or another dump, gzipped or not (default: standard input, as with -)')
    .addOption(
      new Option('--format <name>', 'of the input, by default detected').choices([...SAVED_FORMATS, 'nedb']),
    )
    .option('--path <path>', 'of the array inside a JSON document, such as data.items')
    .option('--encoding <name>', 'such as windows-1251 (default: detected)')
    .addOption(
      new Option('--duplicates <rule>', 'of a new collection, by default allow').choices([
        'allow',
        'ignore',
        'reject',
      ]),
    )
    .option(
      '--index <fields>',
      'add an index on these fields, separated by commas; may be repeated',
      repeated,
    )
    .option('--unique <fields>', 'the same, for a unique index', repeated);
  addTableOptions(command, 'names for a file with no header, or with --header-line in place of its own')
    .option(
      '--header-line <number>',
      'CSV: the line of the header (default: the first that is no title)',
      wholeNumber,
    )
    .option('--type <column:type>', 'CSV: string, number, boolean, date or json; may be repeated', columnType)
    .addOption(
      new Option('--date-order <order>', 'CSV: read the columns of dates as dates').choices([
        'dmy',
        'mdy',
        'ymd',
      ]),
    )
    .option('--missing <text>', 'CSV: counts as an empty cell, such as n/a; may be repeated', repeated)
    .option('--no-nested', 'CSV: keep a column such as address.city as one field')
    .option('--no-trim', 'CSV: keep the spaces around cells')
    .option('--no-quotes', 'CSV: take " for a character like any other')
    .action((path: string, name: string, file: string | undefined, options: ImportOptions) => {
      const input = findInput(file);
      return withStore(context, path, 'create', (store) => {
        const load = (source: Input): Promise<void> => importInto(context, store, name, source, options);
        // A load holds up the other openers' writes to the collection, so it must not wait for a pipe.
        const mayStall = store.options.shared && input.file === undefined;
        return mayStall ? withSpooled(input, context.signal, load) : load(input);
      });
    });
}

function columnType(text: string, earlier: Types = {}): Types {
  const match = /^(.+):(string|number|boolean|date|json)$/s.exec(text);
  if (match !== null) return { ...earlier, [match[1]]: match[2] as Types[string] };
  throw new InvalidArgumentError('It must be like zip:string, with string, number, boolean, date or json.');
}

async function importInto(
  context: Context,
  store: Store,
  name: string,
  input: Input,
  { duplicates, index = [], unique = [], ...flags }: ImportOptions,
): Promise<void> {
  const indexes = [
    ...index.map((fields) => ({ fields: fields.split(',') })),
    ...unique.map((fields) => ({ fields: fields.split(','), unique: true })),
  ];
  const path = pathToLoad(store, input);
  // In a shared store, another opener may begin to use the new collection at any time.
  const isOwn = !store.options.shared && !(await hasName(store, name));
  const before = isOwn ? [] : await (await store.collection(name, { duplicates })).indexes();
  const collection = await store.collection(name, { duplicates, indexes });
  const notices: Notice[] = [];
  const onNotice = (notice: Notice): void => {
    notices.push({ ...notice, message: withFlags(notice.message) });
    if (isMistake(notice)) throw new Error(notice.message);
  };
  const reading = { ...toLoadOptions(flags), onNotice };
  const imported = await withProgress(context, 'Importing', (options) =>
    path === undefined
      ? collection.load(Readable.from(partsOf(input)), { ...reading, signal: options.signal })
      : collection.load(path, { ...reading, ...options }),
  ).catch(async (error: unknown) => {
    if (hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
    // A second attempt must be free to choose other fixed options.
    await Promise.allSettled([
      isOwn ? collection.drop(I_KNOW_WHAT_I_AM_DOING) : takeBackIndexes(store, collection, indexes, before),
    ]);
    const mistake = notices.find(isMistake);
    throw mistake === undefined ? error : new ShardkeepError('BAD_FORMAT', mistake.message);
  });
  const count = await collection.count();
  context.output.note(notices.map(({ message }) => message));
  await context.output.report({ imported, count, ...(notices.length > 0 && { notices }) }, [
    `Imported ${counted(imported, 'item')}. ${name} now has ${count}.`,
  ]);
}

/** A unique index that stayed would refuse the writes of the store's own program. */
async function takeBackIndexes(
  store: Store,
  collection: Collection<unknown>,
  named: { fields: string[]; unique?: boolean }[],
  before: Awaited<ReturnType<Collection<unknown>['indexes']>>,
): Promise<void> {
  for (const [text, { fields, unique }] of new Map(named.map((index) => [index.fields.join(), index]))) {
    const old = before.find((index) => index.fields.join() === text);
    if (old === undefined) await collection.dropIndex(fields);
    else if (unique === true && !old.unique)
      await store.collection(collection.name, { indexes: [{ fields, unique: false }] });
  }
}

/** `undefined` if the input has to be streamed. An extension is a hint at the format, so it must not change. */
function pathToLoad(store: Store, { file }: Input): string | undefined {
  if (file === undefined) return undefined;
  const path = pathForOwner(store, file.path);
  return path !== undefined && extensionOf(path) === extensionOf(file.path) ? path : undefined;
}

/** The parser makes each `--no-` option true by default, and a load refuses the options of CSV for other formats. */
function toLoadOptions({ type, nested, trim, quotes, ...others }: ImportOptions): LoadOptions {
  const ifOff = (flag: boolean | undefined): false | undefined => (flag === false ? flag : undefined);
  return { ...others, types: type, nested: ifOff(nested), trim: ifOff(trim), quotes: ifOff(quotes) };
}

/** Read as plain JSON, such a file would lose its dates or get deleted records back, and no command undoes that. */
function isMistake({ kind }: Notice): boolean {
  return kind === 'ejson' || kind === 'nedb';
}
