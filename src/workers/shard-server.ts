import { expose } from 'comlink';
import { Connection } from '../protocol/connection.js';
import { flattenError, ignore } from '../protocol/errors.js';
import type { Lane } from '../protocol/lanes/lane.js';
import { NO_ID } from '../protocol/messages.js';
import type { DirectoryApi, LifecycleApi } from '../protocol/shard-api.js';
import { BlockService } from './blocks/block-service.js';
import type { Host } from './host.js';
import { LogService } from './logs/log-service.js';
import { handleFrame, Response } from './shard/requests.js';
import { Shard } from './shard/shard.js';
import { StoreDirectory } from './store/store-directory.js';
import { TableService } from './tables/table-service.js';

/** Serves one shard on a lane: frames directly, and everything else through comlink. */
export function serveShard(lane: Lane, host: Host): void {
  let shard: Shard | undefined;
  let blocks: BlockService | undefined;
  let tables: TableService | undefined;
  let logs: LogService | undefined;
  let directory: StoreDirectory | undefined;
  const connection: Connection = new Connection(lane, {
    defer: (task) => void Promise.resolve().then(task),
    onFrame: (frame) => handleFrame(required(shard), connection, frame),
    onClose: ignore,
  });

  const directoryApi: DirectoryApi = {
    claimDirectory(request) {
      directory = new StoreDirectory(host.disk, request.path);
      return directory.claim(request);
    },
    commitManifest: () => required(directory).commitManifest(),
    destroyDirectory(request) {
      directory ??= new StoreDirectory(host.disk, request.path);
      return directory.destroy(request);
    },
    releaseDirectory: async () => directory?.release(),
  };

  const lifecycleApi: LifecycleApi = {
    create: (settings) => Shard.create(host, settings),
    async recover(settings) {
      shard = await Shard.recover(host, settings);
      shard.state.directory.health.onStop((error) => new Response(connection, NO_ID).fail(error));
      blocks = new BlockService(shard.state.blocks, shard.pipeline, host);
      tables = new TableService(shard.state.tables);
      logs = new LogService(shard.state.logs);
      return shard.describe();
    },
    resume: (committed) => required(shard).resume(committed),
    flush: () => required(shard).journal.flush(),
    walBytes: () => required(shard).wal.fileSizes.reduce((total, size) => total + size),
    awaitRemovals: () => required(shard).state.directory.awaitRemovals(),
    async close() {
      blocks?.close();
      await shard?.close();
    },
  };

  const api = (name: string): object =>
    required(
      [directoryApi, lifecycleApi, blocks, tables, logs].find((part) => part !== undefined && name in part),
    );
  expose(withPlainErrors(api), connection.endpoint);
}

/** Comlink keeps only the message of an `Error`, but passes any other thrown value on whole. */
function withPlainErrors(apiWith: (method: string) => object): object {
  const call = async (method: string, args: unknown[]): Promise<unknown> => {
    try {
      return await (apiWith(method) as Record<string, (...args: unknown[]) => unknown>)[method](...args);
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/only-throw-error
      throw flattenError(error);
    }
  };
  return new Proxy(
    {},
    {
      get:
        (_target, method: string) =>
        (...args: unknown[]) =>
          call(method, args),
    },
  );
}

function required<Part>(part: Part | undefined): Part {
  if (part === undefined) throw new Error('the shard is not open');
  return part;
}
