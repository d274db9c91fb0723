import { Option, type Command } from 'commander';
import type { LongRunning } from '../../index.js';
import { STORE_HELP, wholeNumber } from '../arguments.js';
import { hasName, withStore, type Context } from '../context.js';
import { usage } from '../failures.js';
import { findInput, literalInput, partsOf, readWhole, toText, toValue, type Input } from '../input.js';
import { keyBytes, toKey, VALUE_ENCODINGS, type Encodings } from '../keyspaces.js';
import { withProgress } from '../progress.js';

interface Options {
  keyspace?: string;
  key?: string;
  hex?: true;
  value?: string;
  ttl?: number;
  encoding?: Encodings['values'];
}

export function addPut(program: Command, context: Context): void {
  program
    .command('put')
    .description('store a block and print its key, or set a key of a keyspace')
    .argument('<store>', `${STORE_HELP}, which is created if it is missing`)
    .argument('[file]', 'what to store (default: standard input, as with -)')
    .option('--value <text>', 'store this instead of a file')
    .option('-k, --keyspace <name>', 'write to this keyspace, which is created if it is missing')
    .option('--key <key>', 'the key to set')
    .option('--hex', 'the key is given in hex digits')
    .option('--ttl <ms>', 'let the key expire after this many milliseconds', wholeNumber)
    .addOption(
      new Option(
        '--encoding <name>',
        "of a new keyspace's values, by default bytes; json and msgpack take JSON",
      ).choices(VALUE_ENCODINGS),
    )
    .action((path: string, file: string | undefined, options: Options) => {
      const { keyspace, key, hex, value, encoding, ttl } = options;
      if (file !== undefined && value !== undefined) throw usage('Give a file or --value, not both.');
      if (keyspace === undefined && (key ?? hex ?? encoding) !== undefined)
        throw usage("--key, --hex and --encoding need --keyspace. A block's key is chosen by the store.");
      if (keyspace === undefined && ttl !== undefined)
        throw usage('--ttl needs --keyspace. A block does not expire.');
      if (ttl === 0) throw usage('--ttl must be at least 1. Leave it out for a key that is permanent.');
      if (keyspace !== undefined && key === undefined) throw usage('--keyspace needs --key.');
      const input = value === undefined ? findInput(file) : literalInput('--value', value);
      if (keyspace === undefined || key === undefined) return putBlock(context, path, input);
      return putValue(context, path, input, { ...options, keyspace, key });
    });
}

function putBlock(context: Context, path: string, input: Input): Promise<void> {
  let doneBytes = 0;
  async function* parts(onProgress: LongRunning['onProgress']): AsyncGenerator<Buffer> {
    for await (const part of partsOf(input)) {
      doneBytes += part.length;
      if (input.file !== undefined) onProgress?.({ doneBytes, totalBytes: input.file.bytes });
      yield part;
    }
  }
  return withStore(context, path, 'create', async ({ blocks }) => {
    const key = await withProgress(context, 'Storing', ({ signal, onProgress }) =>
      blocks.writeStream(parts(onProgress), { signal }),
    );
    await context.output.report({ key, bytes: doneBytes }, [key]);
  });
}

async function putValue(
  context: Context,
  path: string,
  input: Input,
  { keyspace: name, key, hex, encoding, ttl }: Options & { keyspace: string; key: string },
): Promise<void> {
  const rawKey = keyBytes(key, hex === true);
  // The store is not locked while the input is awaited.
  const bytes = await readWhole(input, context.signal);
  await withStore(context, path, 'create', async (store) => {
    const fallback: Encodings = (await hasName(store, name))
      ? (await store.keyspace(name)).options
      : { keys: hex === true ? 'bytes' : 'utf8', values: 'bytes' };
    const encodings = { ...fallback, values: encoding ?? fallback.values };
    const entry = [toKey(rawKey, encodings), decode(input.name, bytes, encodings)] as const;
    await (await store.keyspace<unknown, string | Buffer>(name, encodings)).put(...entry, { ttlMs: ttl });
    if (context.output.json) await context.output.report({ keyspace: name, key }, []);
  });
}

function decode(name: string, bytes: Buffer, { values }: Encodings): unknown {
  if (values === 'bytes') return bytes;
  if (values === 'utf8') return toText(name, bytes);
  return toValue(name, bytes, `"text" with its quotes, for a keyspace of ${values} values`);
}
