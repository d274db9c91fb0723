import { resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import { Option, type Command } from 'commander';
import { ShardkeepError, type Collection, type SaveOptions, type Store } from '../../index.js';
import { STORE_HELP } from '../arguments.js';
import { requireName, withStore, type Context } from '../context.js';
import { addTableOptions, extensionOf, SAVED_FORMATS } from '../dump-flags.js';
import { hasCode, usage } from '../failures.js';
import { pathForOwner } from '../owner-paths.js';
import { counted } from '../text.js';

const EXTENSIONS = new Map<string, SaveOptions['format']>([
  ['.json', 'json'],
  ['.ndjson', 'ndjson'],
  ['.jsonl', 'ndjson'],
  ['.csv', 'csv'],
  ['.tsv', 'tsv'],
  ['.ejson', 'ejson'],
  ['.bin', 'binary'],
]);

export function addExport(program: Command, context: Context): void {
  const command = program
    .command('export')
    .description('write a collection as JSON, CSV or another dump')
    .argument('<store>', STORE_HELP)
    .argument('<collection>', 'its name')
    .argument('[file]', 'replaced atomically (default: standard output, as with -)')
    .addOption(
      new Option('--format <name>', "by default the extension's, and json on standard output").choices(
        SAVED_FORMATS,
      ),
    )
    .option('--gzip', 'compress it (default: if the name ends in .gz)');
  addTableOptions(command, 'the fields to write (default: all)')
    .option('--bom', 'CSV: start with a byte-order mark, which Excel needs to read UTF-8')
    .action((path: string, name: string, target: string | undefined, flags: SaveOptions) => {
      const file = target === '-' ? undefined : target;
      const options = file === undefined ? forOutput(context, flags) : forFile(file, flags);
      return withStore(context, path, 'read', async (store) => {
        await requireName(store, 'collection', name);
        const collection = await store.collection(name);
        if (file === undefined) return exportToOutput(context, collection, options);
        return exportToFile(context, store, collection, file, options);
      });
    });
}

function forOutput({ output }: Context, flags: SaveOptions): SaveOptions {
  if (!output.isTerminal || (flags.format !== 'binary' && flags.gzip !== true)) return flags;
  throw usage('A binary dump is not for a terminal. Name a file, or redirect the output.');
}

/** The name that was given decides, and not that of the file which it may be a link to. */
function forFile(file: string, flags: SaveOptions): SaveOptions {
  const extension = extensionOf(file);
  const format = flags.format ?? EXTENSIONS.get(extension.replace(/\.gz$/, ''));
  if (format !== undefined) return { gzip: extension.endsWith('.gz'), ...flags, format };
  throw usage(
    `${file} does not end in one of ${[...EXTENSIONS.keys()].join(', ')}. Pass --format to say what to write.`,
  );
}

async function exportToFile(
  { output, signal }: Context,
  store: Store,
  collection: Collection<unknown>,
  file: string,
  options: SaveOptions,
): Promise<void> {
  const path = pathForOwner(store, file);
  if (path === undefined)
    throw new ShardkeepError(
      'NOT_A_FILE',
      `${file} is not a regular file. Pass - to write to standard output.`,
    );
  // Other openers may go on writing, so the count is taken as the dump begins.
  const [, exported] = await Promise.all([collection.save(path, { ...options, signal }), collection.count()]);
  const result = { exported, file: resolve(file) };
  await output.report(result, [`Exported ${counted(exported, 'item')} to ${result.file}.`]);
}

async function exportToOutput(
  { output, signal }: Context,
  collection: Collection<unknown>,
  options: SaveOptions,
): Promise<void> {
  // A save ends or destroys its stream, which must not happen to standard output.
  const dump = new PassThrough();
  const saving = collection.save(dump, { ...options, signal }).finally(() => dump.end());
  const [saved, written] = await Promise.allSettled([saving, output.contents(dump)]);
  // Either side's failure aborts the other, and the one to report is the cause.
  const isSaveAtFault = saved.status === 'rejected' && !hasCode(saved.reason, 'ABORTED');
  if (written.status === 'rejected' && !isSaveAtFault && !signal.aborted) throw written.reason;
  if (saved.status === 'rejected') throw saved.reason;
  if (written.status === 'rejected') throw written.reason;
}
