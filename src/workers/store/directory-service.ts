import { join } from 'node:path';
import type { KnownDirectory, Owner } from '../../protocol/directories.js';
import type { LockRequest, Manifest, StoreSettings } from '../../protocol/settings.js';
import type { Claim, ClaimRequest, DirectoryApi } from '../../protocol/shard-api.js';
import type { Damage, RecoveryReport } from '../../protocol/upkeep-api.js';
import type { Disk } from '../disk/disk.js';
import { readOnlyDisk } from '../disk/read-only-disk.js';
import type { Host } from '../host.js';
import { Quarantine } from '../upkeep/quarantine.js';
import { BackupDirectory } from './backup-directory.js';
import { RECOVERING } from './layout.js';
import { checkManifests, upgradeManifests } from './manifest.js';
import { salvageDirectory } from './salvage-directory.js';
import { StoreDirectory } from './store-directory.js';

/** Answers the facade's calls about the store as a whole. */
export class DirectoryService implements DirectoryApi {
  readonly #disk: Disk;
  readonly #cpuQuota: () => number;
  readonly #backups = new Map<number, BackupDirectory>();
  #directory: StoreDirectory | undefined;

  constructor({ disk, tuning }: Host) {
    this.#disk = disk;
    this.#cpuQuota = tuning.cpuQuota;
  }

  claimDirectory(request: ClaimRequest): Promise<Claim> {
    return this.#obtain(request).claim(request, this.#cpuQuota);
  }

  async lockDirectory(store: StoreSettings): Promise<void> {
    await this.#obtain(store).lock(store, store.directory);
  }

  async renewLock(): Promise<void> {
    await this.#directory?.renewLock();
  }

  upgradeDirectory(path: string, storeId: string): Promise<void> {
    return upgradeManifests(this.#disk, path, storeId);
  }

  async commitManifest(): Promise<void> {
    await this.#directory?.commitManifest();
  }

  async releaseDirectory(): Promise<void> {
    await this.#directory?.release();
  }

  destroyDirectory(store: StoreSettings): Promise<void> {
    return this.#obtain(store).destroy(store);
  }

  checkDirectory(path: string, storeId: string): Promise<Damage[]> {
    return checkManifests(readOnlyDisk(this.#disk), path, storeId);
  }

  salvageDirectory(path: string, manifest: Manifest, quarantine: string): Promise<RecoveryReport> {
    return salvageDirectory(this.#disk, path, manifest, new Quarantine(this.#disk, path, quarantine));
  }

  async endRecovery(path: string): Promise<void> {
    await this.#disk.remove(join(path, RECOVERING));
    await this.#disk.syncDirectory(path);
  }

  beginBackupDirectory(
    task: number,
    path: string,
    manifest: Manifest,
    owner: Owner | undefined,
  ): Promise<KnownDirectory> {
    const backup = new BackupDirectory(this.#disk, path, manifest);
    this.#backups.set(task, backup);
    return backup.begin(owner);
  }

  async endBackupDirectory(task: number, isComplete: boolean): Promise<void> {
    const backup = this.#backups.get(task);
    this.#backups.delete(task);
    if (backup === undefined) throw new Error('the backup was interrupted by the restart of a shard');
    await backup.end(isComplete);
  }

  #obtain({ path, readOnly }: LockRequest): StoreDirectory {
    return (this.#directory ??= new StoreDirectory(readOnly ? readOnlyDisk(this.#disk) : this.#disk, path));
  }
}
