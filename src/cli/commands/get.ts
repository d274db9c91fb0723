import type { Command } from 'commander';
import { ShardkeepError, type Store } from '../../index.js';
import { STORE_HELP } from '../arguments.js';
import { requireName, withStore, type Context } from '../context.js';
import { usage } from '../failures.js';
import { keyBytes, toKey } from '../keyspaces.js';
import { formatJson } from '../typed-json.js';

interface Options {
  keyspace?: string;
  hex?: true;
}

export function addGet(program: Command, context: Context): void {
  program
    .command('get')
    .description('write a block, or the value of a key, to standard output')
    .argument('<store>', STORE_HELP)
    .argument('<key>', "a block's key, or a key of the keyspace")
    .option('-k, --keyspace <name>', 'read from this keyspace')
    .option('--hex', "the keyspace's key is given in hex digits")
    .action((path: string, key: string, { keyspace, hex }: Options) => {
      if (keyspace === undefined && hex === true) throw usage('--hex needs --keyspace.');
      return withStore(context, path, 'read', (store) =>
        keyspace === undefined
          ? getBlock(context, store, key)
          : getValue(context, store, key, { keyspace, hex }),
      );
    });
}

async function getBlock({ output, signal }: Context, { blocks, path }: Store, key: string): Promise<void> {
  if ((await blocks.size(key)) === undefined)
    throw new ShardkeepError('NOT_FOUND', `${path} has no block ${key}.`);
  const parts: AsyncIterable<Buffer> = blocks.readStream(key, { signal });
  await output.contents(output.json ? blockAsJson(key, parts) : parts);
}

/** A block may be larger than any string, so it is encoded as it passes, three bytes at a time. */
async function* blockAsJson(key: string, parts: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let opening = `{"key":${formatJson(key)},"value":{"$bytes":"`;
  let rest = Buffer.alloc(0);
  for await (const part of parts) {
    const bytes = Buffer.concat([rest, part]);
    const whole = bytes.length - (bytes.length % 3);
    yield Buffer.from(opening + bytes.toString('base64', 0, whole));
    [opening, rest] = ['', bytes.subarray(whole)];
  }
  yield Buffer.from(`${opening}${rest.toString('base64')}"}}\n`);
}

async function getValue(
  { output }: Context,
  store: Store,
  key: string,
  { keyspace: name, hex }: Options & { keyspace: string },
): Promise<void> {
  await requireName(store, 'keyspace', name);
  const keyspace = await store.keyspace<unknown, string | Buffer>(name);
  const encodings = keyspace.options;
  const value = await keyspace.get(toKey(keyBytes(key, hex === true), encodings));
  if (value === undefined)
    throw new ShardkeepError(
      'NOT_FOUND',
      `The keyspace ${JSON.stringify(name)} has no key ${JSON.stringify(key)}.`,
    );

  if (output.json) await output.write(`${formatJson({ key, value })}\n`);
  else if (encodings.values === 'bytes') await output.contents([value as Buffer]);
  else if (encodings.values === 'utf8') await output.contents([Buffer.from(value as string)]);
  else await output.write(`${formatJson(value)}\n`);
}
