import { extname, resolve } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { Option, type Command } from 'commander';
import {
  I_KNOW_WHAT_I_AM_DOING,
  ShardkeepError,
  type Collection,
  type CollectionOptions,
  type DumpFormat,
  type Store,
} from '../../index.js';
import { repeated, STORE_HELP } from '../arguments.js';
import { hasName, requireName, withStore, type Context } from '../context.js';
import { hasCode, usage } from '../failures.js';
import { findInput, partsOf, type Input } from '../input.js';
import { pathForOwner } from '../owner-paths.js';
import { withProgress } from '../progress.js';
import { withSpooled } from '../spool.js';
import { counted } from '../text.js';

const FORMATS = ['json', 'ndjson', 'binary'];
const EXTENSIONS = new Map<string, DumpFormat>([
  ['.json', 'json'],
  ['.ndjson', 'ndjson'],
  ['.jsonl', 'ndjson'],
  ['.bin', 'binary'],
]);

interface ImportOptions extends Pick<CollectionOptions<unknown>, 'duplicates'> {
  format?: DumpFormat;
  index?: string[];
  unique?: string[];
}

export function addImport(program: Command, context: Context): void {
  program
    .command('import')
    .description("add a dump's items to a collection, all or none")
    .argument('<store>', `${STORE_HELP}, which is created if it is missing`)
    .argument('<collection>', 'its name; it is created if it is missing')
    .argument('[file]', 'JSON, NDJSON or a binary dump (default: standard input, as with -)')
    .addOption(new Option('--format <name>', 'of the input, by default detected').choices(FORMATS))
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
    .option('--unique <fields>', 'the same, for a unique index', repeated)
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

export function addExport(program: Command, context: Context): void {
  program
    .command('export')
    .description('write a collection as a dump')
    .argument('<store>', STORE_HELP)
    .argument('<collection>', 'its name')
    .argument('[file]', 'replaced atomically (default: standard output, as with -)')
    .addOption(
      new Option('--format <name>', "by default the extension's, and json on standard output").choices(
        FORMATS,
      ),
    )
    .action((path: string, name: string, target: string | undefined, { format }: { format?: DumpFormat }) => {
      const file = target === '-' ? undefined : target;
      checkTarget(context, file, format);
      return withStore(context, path, 'read', async (store) => {
        await requireName(store, 'collection', name);
        const collection = await store.collection(name);
        if (file === undefined) return exportToOutput(context, collection, format);
        return exportToFile(context, store, collection, file, format ?? formatOf(file));
      });
    });
}

async function importInto(
  context: Context,
  store: Store,
  name: string,
  input: Input,
  { format, duplicates, index = [], unique = [] }: ImportOptions,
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
  const imported = await withProgress(context, 'Importing', (options) =>
    path === undefined
      ? collection.load(Readable.from(partsOf(input)), { format, signal: options.signal })
      : collection.load(path, { format, ...options }),
  ).catch(async (error: unknown) => {
    if (hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
    // A second attempt must be free to choose other fixed options.
    await Promise.allSettled([
      isOwn ? collection.drop(I_KNOW_WHAT_I_AM_DOING) : takeBackIndexes(store, collection, indexes, before),
    ]);
    throw error;
  });
  const count = await collection.count();
  await context.output.report({ imported, count }, [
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
  return path !== undefined && extname(path) === extname(file.path) ? path : undefined;
}

function formatOf(file: string): DumpFormat | undefined {
  return EXTENSIONS.get(extname(file).toLowerCase());
}

function checkTarget({ output }: Context, file: string | undefined, format: DumpFormat | undefined): void {
  if (file === undefined && format === 'binary' && output.isTerminal)
    throw usage('A binary dump is not for a terminal. Name a file, or redirect the output.');
  if (file !== undefined && format === undefined && formatOf(file) === undefined)
    throw usage(
      `${file} does not end in one of ${[...EXTENSIONS.keys()].join(', ')}. Pass --format to say what to write.`,
    );
}

async function exportToFile(
  { output, signal }: Context,
  store: Store,
  collection: Collection<unknown>,
  file: string,
  format: DumpFormat | undefined,
): Promise<void> {
  const path = pathForOwner(store, file);
  if (path === undefined)
    throw new ShardkeepError(
      'NOT_A_FILE',
      `${file} is not a regular file. Pass - to write to standard output.`,
    );
  // Other openers may go on writing, so the count is taken as the dump begins.
  const [, exported] = await Promise.all([collection.save(path, { format, signal }), collection.count()]);
  const result = { exported, file: resolve(file) };
  await output.report(result, [`Exported ${counted(exported, 'item')} to ${result.file}.`]);
}

async function exportToOutput(
  { output, signal }: Context,
  collection: Collection<unknown>,
  format: DumpFormat | undefined,
): Promise<void> {
  // A save ends or destroys its stream, which must not happen to standard output.
  const dump = new PassThrough();
  const saving = collection.save(dump, { format, signal }).finally(() => dump.end());
  const [saved, written] = await Promise.allSettled([saving, output.contents(dump)]);
  // Either side's failure aborts the other, and the one to report is the cause.
  const isSaveAtFault = saved.status === 'rejected' && !hasCode(saved.reason, 'ABORTED');
  if (written.status === 'rejected' && !isSaveAtFault && !signal.aborted) throw written.reason;
  if (saved.status === 'rejected') throw saved.reason;
  if (written.status === 'rejected') throw written.reason;
}
