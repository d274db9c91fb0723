import type { Command } from 'commander';
import type { Store } from '../../index.js';
import { STORE_HELP } from '../arguments.js';
import { withStore, type Context, type Named } from '../context.js';
import { describeFailure, exitCodeOf } from '../failures.js';
import { counted, formatBytes, table } from '../text.js';

interface Contents {
  details: object;
  summary: string;
}

export function addInfo(program: Command, context: Context): void {
  program
    .command('info')
    .description("show a store's options, space and names")
    .argument('<store>', STORE_HELP)
    .action((path: string) => withStore(context, path, 'read', (store) => info(context, store)));
}

async function info({ output, signal }: Context, store: Store): Promise<void> {
  const { shards, chunkSize, maxFileSize } = store.options;
  const space = (await store.stats()).shards;
  const dataFiles = [...(await store.dataFiles.byteSizes())].map(([id, size]) => ({ id, ...size }));
  const names: (Named & Contents)[] = [];
  for (const named of await store.list()) {
    signal.throwIfAborted();
    names.push({ ...named, ...(await contentsOf(store, named).catch(unreadable)) });
  }

  await output.report(
    {
      path: store.path,
      options: { shards, chunkSize, maxFileSize },
      shards: space,
      dataFiles,
      names: names.map(({ name, kind, details }) => ({ name, kind, ...details })),
    },
    [
      store.path,
      `${counted(shards, 'shard')}, chunks of ${formatBytes(chunkSize)}, data files of up to ${formatBytes(maxFileSize)}`,
      ...table(
        ['Shard', 'Used', 'Free', 'WAL'],
        space.map((each, shard) => [
          String(shard),
          ...[each.usedBytes, each.freeBytes, each.walBytes].map(formatBytes),
        ]),
      ),
      ...table(
        ['Data file', 'Used', 'Free'],
        dataFiles.map(({ id, usedBytes, freeBytes }) => [id, formatBytes(usedBytes), formatBytes(freeBytes)]),
      ),
      ...table(
        ['Name', 'Kind', 'Holds'],
        names.map(({ name, kind, summary }) => [name, kind, summary]),
      ),
    ],
  );
}

async function contentsOf(store: Store, { name, kind }: Named): Promise<Contents> {
  switch (kind) {
    case 'keyspace': {
      const keyspace = await store.keyspace(name);
      const { keys, values } = keyspace.options;
      const count = await keyspace.count();
      return {
        details: { count, keys, values },
        summary: `${counted(count, `${keys} key`)} with ${values} values`,
      };
    }
    case 'collection': {
      const count = await (await store.collection(name)).count();
      return { details: { count }, summary: counted(count, 'item') };
    }
    case 'log': {
      const indexes = await (await store.log(name)).indexes();
      const bytes = indexes.reduce((total, { start, end }) => total + end - start, 0);
      return {
        details: { bytes, indexes },
        summary: `${formatBytes(bytes)} in ${counted(indexes.length, 'file')}`,
      };
    }
    case 'fileTree': {
      const tree = await store.fileTree(name);
      const [count, { directory }] = [(await tree.all()).length, tree];
      return { details: { count, directory }, summary: `${counted(count, 'item')} in ${directory}` };
    }
  }
}

/** One name that does not open must not hide the others. */
function unreadable(thrown: unknown): Contents {
  const error = describeFailure(thrown);
  process.exitCode ??= exitCodeOf(thrown);
  return { details: { error }, summary: `${error.code}: ${error.message}` };
}
