import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KnownDirectory, Owner } from '../../protocol/directories.js';
import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import { shardsFor } from '../../protocol/open-options.js';
import type { LockRequest, Manifest, StoreSettings } from '../../protocol/settings.js';
import { shardFolder, type Claim, type ClaimRequest } from '../../protocol/shard-api.js';
import { acquireLock, RENEWAL_MS } from '../disk/acquire-lock.js';
import { isLockSocket, type Disk } from '../disk/disk.js';
import { listIfPresent, removeFolder, syncAncestors } from '../disk/folders.js';
import { lockAndHold, type LockedDirectory } from '../disk/locked-directory.js';
import { inspectDirectory } from './inspect.js';
import {
  isLogFile,
  isLogFolder,
  isOwnFolder,
  isShardDirectory,
  isShardFile,
  LOCK,
  MANIFEST,
  MANIFEST_COPY,
  PENDING_MANIFEST,
  RECOVERING,
  UNFINISHED,
} from './layout.js';
import { readManifest, replaceManifest, writeManifest } from './manifest.js';

/**
 * The store's own directory: its lock, its creation and its removal.
 * A store exists exactly while its manifest does, so each of the last two commits with one rename.
 */
export class StoreDirectory {
  readonly #disk: Disk;
  readonly #path: string;
  #locked: LockedDirectory | undefined;
  /** What `commitManifest` has to do. */
  #pending: 'creation' | Manifest | undefined;

  constructor(disk: Disk, path: string) {
    this.#disk = disk;
    this.#path = path;
  }

  async claim(request: ClaimRequest, cpuQuota: () => number): Promise<Claim> {
    const threads = request.initial.shards;
    let stored = await this.#inspectUnlocked(request);
    if (stored !== undefined && stored.shards !== threads) return { status: 'resize', shards: stored.shards };
    if (stored === undefined && request.requested.shards === undefined) {
      const shards = shardsFor(cpuQuota());
      if (shards < threads) return { status: 'resize', shards };
    }
    if (!request.readOnly) this.#disk.makeDirectory(this.#path);
    const directory = await this.lock(request);
    // The last owner may have died between a rename and its sync.
    await this.#disk.syncDirectory(this.#path);
    stored = await inspectDirectory(this.#disk, request);

    if (stored === undefined)
      return { status: 'new', manifest: await this.#beginCreation(request), directory };
    if (stored.shards !== threads) return { status: 'resize', shards: stored.shards };
    const manifest = { ...stored, maxFileSize: request.requested.maxFileSize ?? stored.maxFileSize };
    if (manifest.maxFileSize !== stored.maxFileSize && !request.readOnly) this.#pending = manifest;
    return { status: 'existing', manifest, directory };
  }

  /** Without `known`, each try is for the directory that has the path then: the last owner's may have been moved aside. */
  async lock(request: LockRequest, known?: KnownDirectory): Promise<KnownDirectory> {
    const attempt = (): Promise<LockedDirectory | undefined> =>
      known === undefined ? this.#tryLockAsNewcomer() : lockAndHold(this.#disk, known, LOCK);
    this.#locked ??= await acquireLock(attempt, request);
    return this.#locked.known;
  }

  /** If another opener has the lock now, the shards' locks keep it out. */
  async renewLock(): Promise<void> {
    await this.#locked?.renew();
  }

  async commitManifest(): Promise<void> {
    const pending = this.#pending;
    if (pending === 'creation') {
      // The shards' directories must not be lost by a crash that keeps the manifest.
      await this.#disk.syncDirectory(this.#path);
      await this.#disk.rename(this.#pathOf(UNFINISHED), this.#pathOf(MANIFEST));
      await this.#disk.syncDirectory(this.#path);
    } else if (pending !== undefined) {
      for (const name of [MANIFEST, MANIFEST_COPY])
        await replaceManifest(this.#disk, this.#pathOf(name), pending);
    }
    this.#pending = undefined;
  }

  async release(): Promise<void> {
    const locked = this.#locked;
    this.#locked = undefined;
    await locked?.release();
  }

  /**
   * Removes a store whose shards are closed, or what an earlier attempt left of it.
   * If its lock was given up, the directory may hold another store by now, or none.
   */
  async destroy(store: StoreSettings): Promise<void> {
    const manifestName = (): string | undefined =>
      [MANIFEST, UNFINISHED].find((name) => listIfPresent(this.#disk, this.#path).includes(name));
    if (manifestName() === undefined) return;
    await this.lock(store);
    if (manifestName() === MANIFEST) {
      if ((await readManifest(this.#disk, this.#pathOf(MANIFEST))).storeId !== store.manifest.storeId) return;
      this.#refuseCopy(store);
      await this.#disk.rename(this.#pathOf(MANIFEST), this.#pathOf(UNFINISHED));
    }
    await this.#disk.syncDirectory(this.#path);
    await this.#removeContents();
    await this.#disk.remove(this.#pathOf(UNFINISHED));
    await this.#disk.remove(this.#pathOf(LOCK));
    await this.#disk.syncDirectory(this.#path);
  }

  /** Wherever an owner's locks may just have been deleted, it gets the time to make them again. */
  async #tryLockAsNewcomer(): Promise<LockedDirectory | undefined> {
    const has = (name: string): boolean => this.#disk.identify(this.#pathOf(name)) !== undefined;
    if (!has(LOCK) && (has(MANIFEST) || has(shardFolder(0)))) await sleep(RENEWAL_MS);
    if (this.#disk.identify(this.#path) === undefined) return undefined;
    const locked = await lockAndHold(this.#disk, { path: this.#path, owner: this.#findOwner() }, LOCK);
    // Other newcomers stay out meanwhile. A live owner then keeps this one out with its shards' locks.
    if (locked?.isInDoubt === true) await sleep(RENEWAL_MS);
    return locked;
  }

  /** A plain copy of the store has its id, and other folders. */
  #refuseCopy({ folders = [] }: StoreSettings): void {
    if (folders.some(({ path, id }) => this.#disk.identify(path)?.id === id)) return;
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${this.#path} now holds a copy of the store that was opened. To destroy that copy, open it first.`,
    );
  }

  /** A volume often belongs to root and the store in it to a user, so the manifests count first. */
  #findOwner(): Owner | undefined {
    return [this.#pathOf(MANIFEST), this.#pathOf(MANIFEST_COPY), this.#path]
      .map((path) => this.#disk.identify(path)?.owner)
      .find((owner) => owner !== undefined && owner.uid !== 0);
  }

  /** Keeps the lock file out of a directory that is not ours. */
  async #inspectUnlocked(request: ClaimRequest): Promise<Manifest | undefined> {
    try {
      return await inspectDirectory(this.#disk, request);
    } catch (error) {
      // What looks like damage may be another owner creating or removing the store at this moment.
      const transient = systemCode(error) === 'CORRUPTED' || systemCode(error) === 'ENOENT';
      if (transient && this.#disk.list(this.#path).includes(LOCK)) return undefined;
      throw error;
    }
  }

  async #beginCreation({ initial }: ClaimRequest): Promise<Manifest> {
    const manifest = { ...initial, storeId: randomBytes(16).toString('hex') };
    await this.#removeContents();
    await writeManifest(this.#disk, this.#pathOf(UNFINISHED), manifest);
    await this.#disk.syncDirectory(this.#path);
    await writeManifest(this.#disk, this.#pathOf(MANIFEST_COPY), manifest);
    await syncAncestors(this.#disk, this.#path);
    this.#pending = 'creation';
    return manifest;
  }

  async #removeContents(): Promise<void> {
    for (const name of this.#disk.list(this.#path)) {
      if (isOwnFolder(name) || [PENDING_MANIFEST, MANIFEST_COPY, RECOVERING].includes(name))
        await this.#disk.removeAll(this.#pathOf(name));
    }
    for (const shard of this.#disk.list(this.#path).filter(isShardDirectory)) {
      const directory = this.#pathOf(shard);
      for (const name of this.#disk.list(directory).filter(isLogFolder)) {
        await removeFolder(this.#disk, join(directory, name), isLogFile);
      }
      await removeFolder(this.#disk, directory, (name) => isShardFile(name) || isLockSocket(name));
    }
    await this.#disk.syncDirectory(this.#path);
  }

  #pathOf(name: string): string {
    return join(this.#path, name);
  }
}
