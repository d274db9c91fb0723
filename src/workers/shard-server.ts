import { expose } from 'comlink';
import { Connection } from '../protocol/connection.js';
import { flattenError, ignore } from '../protocol/errors.js';
import type { Lane } from '../protocol/lanes/lane.js';
import { NO_ID } from '../protocol/messages.js';
import { WATCH_MS } from './disk/acquire-lock.js';
import type { Host } from './host.js';
import { Lifecycle } from './lifecycle.js';
import { handleFrame, Response } from './shard/requests.js';
import { DirectoryService } from './store/directory-service.js';

/** Serves one shard on a lane: frames directly, and everything else through comlink. */
export function serveShard(lane: Lane, host: Host): void {
  const directory = new DirectoryService(host);
  const lifecycle = new Lifecycle(host, () => new Response(connection, NO_ID));
  const connection: Connection = new Connection(lane, {
    defer: (task) => void Promise.resolve().then(task),
    onFrame: (frame) => {
      // Anything may have happened to the directory while the process was suspended.
      watchIfOverdue();
      handleFrame(lifecycle.shard, connection, frame);
    },
    onClose: ignore,
  });

  const watch = async (): Promise<void> => {
    if (await lifecycle.watch()) await directory.renewLock();
  };
  // What cannot be renewed now, as on a full disk, is tried again.
  const watchIfOverdue = host.every(WATCH_MS, () => void watch().catch(ignore));

  /** Comlink keeps only the message of an `Error`, but passes any other thrown value on whole. */
  const call = async (method: string, args: unknown[]): Promise<unknown> => {
    try {
      const service = [
        directory,
        lifecycle,
        ...Object.values<object>(lifecycle.serving?.services ?? {}),
      ].find((part) => method in part);
      if (service === undefined) throw new Error('the shard is not open');
      return await (service as unknown as Record<string, (...args: unknown[]) => unknown>)[method](...args);
    } catch (error) {
      // eslint-disable-next-line @typescript-eslint/only-throw-error
      throw flattenError(error);
    }
  };
  const api = new Proxy(
    {},
    {
      get:
        (_target, method: string) =>
        (...args: unknown[]) =>
          call(method, args),
    },
  );
  expose(api, connection.endpoint);
}
