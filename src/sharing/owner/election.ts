// How the openers of a shared store agree on an owner. Safety rests on the store's lock alone: this only keeps them
// from all trying for it, and lets each tell an owner that shares from one that does not.
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, ShardkeepError, systemCode } from '../../protocol/errors.js';
import { defaultOptions } from '../../protocol/open-options.js';
import type { Manifest } from '../../protocol/settings.js';
import { shardFolder } from '../../protocol/shard-api.js';
import { openEngine } from '../../services/entry.js';
import { MeetingPlace } from '../../workers/disk/meeting-place.js';
import { nodeDisk } from '../../workers/disk/node-disk.js';
import { inspectDirectory } from '../../workers/store/inspect.js';
import type { KeeperTask, StoreIdentity } from '../keeper.js';
import { greetingFrame } from '../wire/outbox.js';
import { Owner } from './owner.js';

const MAX_PAUSE_MS = 20;
/** A reader lets a writer go first, since it would have to make way again. */
const READER_DELAY_MS = 300;
/** The threads of an owner that has died may hold the lock for a moment after its socket has gone. */
const MIN_LOCK_WAIT_MS = 200;
/** An opener that does not share may slip in between two owners. */
const TAKEOVER_WAIT_MS = 10_000;

function readManifest({ path, options, known }: KeeperTask): Promise<Manifest | undefined> {
  const initial = { ...defaultOptions(), ...options };
  const createIfMissing = initial.createIfMissing && known === undefined;
  return inspectDirectory(nodeDisk, {
    ...initial,
    path,
    createIfMissing,
    requested: options,
    initial,
    salvages: false,
  });
}

/** For a store that has an owner. */
export async function inspectStore(task: KeeperTask): Promise<StoreIdentity> {
  return identify(task, await readManifest(task));
}

function identify({ path, known }: KeeperTask, manifest: Manifest | undefined): StoreIdentity {
  const [storeId, folderId] = [manifest?.storeId, nodeDisk.identify(join(path, shardFolder(0)))?.id];
  if (storeId === undefined || storeId !== (known?.storeId ?? storeId))
    throw new ShardkeepError('NOT_FOUND', `The store that was opened is no longer at ${path}.`);
  if (folderId === (known?.folderId ?? folderId)) return { storeId, folderId };
  throw new ShardkeepError(
    'INCOMPATIBLE',
    `${path} now holds a copy of the store that was opened. Open that anew.`,
  );
}

async function enter(task: KeeperTask): Promise<MeetingPlace> {
  const { path, options, known } = task;
  try {
    // A path that is no store's is refused before anything is made there.
    if (!nodeDisk.identify(path)) await readManifest(task);
    if (known === undefined && options.readOnly !== true) nodeDisk.makeDirectory(path);
    return new MeetingPlace(path);
  } catch (error) {
    // This names the cause better.
    await readManifest(task);
    throw error;
  }
}

function notShared(path: string): ShardkeepError {
  return new ShardkeepError(
    'LOCKED',
    `${path} is open in a process or thread that does not share it. Pass shared: true there too, close it there, or pass lockTimeoutMs to wait.`,
  );
}

/** One opener's part in it. */
export class Election {
  /** It keeps the last address valid. */
  #place: MeetingPlace | undefined;
  /** The latest that this opener has been. */
  #owner: Owner | undefined;

  /** Gives the address of the owner, or of an opener that may become it. That may be this one. */
  async findOwner(task: KeeperTask): Promise<string> {
    const { options, known } = task;
    this.#place?.release();
    this.#place = undefined;
    const place = (this.#place = await enter(task));
    const standsAt =
      performance.now() + (known !== undefined && options.readOnly === true ? READER_DELAY_MS : 0);
    for (;;) {
      const address =
        (await place.findLive()) ??
        (performance.now() < standsAt ? undefined : await this.#stand(task, place));
      if (address !== undefined) return address;
      await sleep(Math.random() * MAX_PAUSE_MS);
    }
  }

  async leave(end: 'close' | 'destroy'): Promise<void> {
    const owner = this.#owner;
    const isAlone = owner !== undefined && !owner.isLeaving && owner.openers === 0;
    this.#owner = undefined;
    // This thread is about to end, so an owner that may not destroy the store hands it over.
    await owner?.leave(isAlone ? end : 'close');
    this.#place?.release();
    this.#place = undefined;
    if (end === 'close' || isAlone) return;
    throw new ShardkeepError(
      'LOCKED',
      'The store has just been opened by another process or thread, so it was only closed here. Close it there first.',
    );
  }

  /** It listens, and only then looks for others, so of two at least one steps back. */
  async #stand(task: KeeperTask, place: MeetingPlace): Promise<string | undefined> {
    const { options, known } = task;
    const manifest = await readManifest(task).catch((error: unknown) => {
      // What looks like damage may be another opener at work. If it is not, opening the store finds it again.
      if (known !== undefined || ['NOT_FOUND', 'INCOMPATIBLE'].includes(systemCode(error) ?? '')) throw error;
      return undefined;
    });
    if (known !== undefined) identify(task, manifest);

    // Those who come while the store is being opened or closed wait here.
    const waiting = new Set<Duplex>();
    let owner: Owner | undefined;
    const socket = await place.listen((stream) => {
      stream.on('error', ignore).write(greetingFrame());
      if (owner?.isLeaving === false) owner.admit(stream);
      else waiting.add(stream.once('close', () => waiting.delete(stream)));
    });
    if (socket === undefined) return undefined;
    const vacate = (): void => {
      socket.close();
      for (const stream of waiting) stream.destroy();
    };
    try {
      if ((await place.findLive(socket)) !== undefined) return undefined;
      const lockTimeoutMs = Math.max(
        options.lockTimeoutMs ?? 0,
        known === undefined ? MIN_LOCK_WAIT_MS : TAKEOVER_WAIT_MS,
      );
      const createIfMissing = options.createIfMissing !== false && known === undefined;
      const engine = await openEngine(task.path, {
        ...options,
        ...(manifest && { shards: manifest.shards }),
        lockTimeoutMs,
        createIfMissing,
      }).catch((error: unknown) => {
        throw systemCode(error) === 'LOCKED' ? notShared(task.path) : error;
      });
      owner = this.#owner = new Owner(engine, vacate);
    } finally {
      if (owner === undefined) vacate();
    }
    for (const stream of waiting) if (waiting.delete(stream) && !stream.destroyed) owner.admit(stream);
    await place.removeDead();
    socket.keepInPlace();
    return socket.address;
  }
}
