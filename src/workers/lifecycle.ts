import type { KnownDirectory } from '../protocol/directories.js';
import { ignore } from '../protocol/errors.js';
import { Notice, type DiskEvent } from '../protocol/messages.js';
import type { Committed, RecoveredShard, ShardSettings } from '../protocol/settings.js';
import type { LifecycleApi } from '../protocol/shard-api.js';
import type { SalvageApi, SalvageReport, SalvageRequest } from '../protocol/upkeep-api.js';
import { BlockService } from './blocks/block-service.js';
import type { Host } from './host.js';
import { LogService } from './logs/log-service.js';
import { emptyState, type FullState } from './models.js';
import { captureShard } from './shard/checkpoint.js';
import { createShardFiles } from './shard/recovery.js';
import type { Response } from './shard/requests.js';
import { ShardHome } from './shard/shard-home.js';
import { Shard } from './shard/shard.js';
import { TableService } from './tables/table-service.js';
import { salvageShard, surveyShard } from './upkeep/salvage.js';
import { UpkeepService } from './upkeep/upkeep-service.js';
import { START_OF_WAL } from './wal/format.js';

interface Serving {
  shard: Shard<FullState>;
  services: { blocks: BlockService; upkeep: UpkeepService; tables: TableService; logs: LogService };
}

/** Opens, reloads and closes the shard of one thread. While it is read anew from its files, the old state can still serve. */
export class Lifecycle implements LifecycleApi, SalvageApi {
  serving: Serving | undefined;
  readonly #host: Host;
  readonly #notices: () => Response;
  #home: ShardHome | undefined;
  #recovered: Shard<FullState> | undefined;
  #report: ((event: DiskEvent) => void) | undefined;

  constructor(host: Host, notices: () => Response) {
    this.#host = host;
    this.#notices = notices;
  }

  get shard(): Shard<FullState> {
    if (this.serving === undefined) throw new Error('the shard is not open');
    return this.serving.shard;
  }

  async create(settings: ShardSettings): Promise<void> {
    await this.#enter(settings, 'create');
    const { directory, ledger, models } = emptyState(this.#host, settings);
    await createShardFiles(directory, captureShard(START_OF_WAL, ledger, models));
  }

  async endTasks(): Promise<void> {
    await this.serving?.services.upkeep.close();
  }

  async recover(settings: ShardSettings): Promise<RecoveredShard> {
    await this.#enter(settings, 'refuse');
    // A backup may have begun since the facade ended the tasks.
    await this.endTasks();
    // What a shard that has stopped could not flush has been reported.
    await this.serving?.shard.stopWriting(false).catch(ignore);
    await this.abandonRecovery();
    this.#recovered = await Shard.recover(this.#host, settings, emptyState(this.#host, settings));
    return this.#recovered.describe();
  }

  async abandonRecovery(): Promise<void> {
    await this.#recovered?.close();
    this.#recovered = undefined;
  }

  async resume(committed: Committed): Promise<KnownDirectory> {
    const [shard, home, host] = [this.#recovered, this.#home, this.#host];
    if (shard === undefined || home === undefined) throw new Error('the shard has not been recovered');
    await this.#stopServing().catch(ignore);
    await shard.resume(committed);
    const { blocks, tables, logs, directory } = shard.state;
    directory.health.onStop((error) => this.#notices().fail(error));
    shard.participant.onUnsynced = (areAny) =>
      this.#notices().now((frame) => frame.u8(areAny ? Notice.Unflushed : Notice.Flushed));
    directory.report = this.#report;
    home.setResident(directory);
    this.#recovered = undefined;
    this.serving = {
      shard,
      services: {
        blocks: new BlockService(blocks, shard.pipeline, host),
        upkeep: new UpkeepService(shard, host),
        tables: new TableService(tables),
        logs: new LogService(logs),
      },
    };
    return home.folder;
  }

  /** True while the shard is open, and still has its directory and its lock. */
  async watch(): Promise<boolean> {
    return (await this.#home?.watch()) === true;
  }

  async describe(): Promise<RecoveredShard> {
    await this.flush().catch(ignore);
    return this.shard.describe();
  }

  flush(): Promise<void> {
    this.#home?.check();
    return this.shard.journal.flush();
  }

  walBytes(): number {
    return this.shard.wal.fileSizes.reduce((total, size) => total + size);
  }

  reportDiskEvents(wanted: boolean): void {
    const report = (event: DiskEvent): void =>
      this.#notices().now((frame) => {
        frame.u8(Notice.Disk);
        frame.bytes(Buffer.from(JSON.stringify(event)));
      });
    this.#report = wanted ? report : undefined;
    if (this.serving !== undefined) this.shard.state.directory.report = this.#report;
  }

  awaitRemovals(): Promise<void> {
    return this.shard.state.directory.awaitRemovals();
  }

  async close(): Promise<void> {
    const problem = this.#home?.check();
    try {
      await this.abandonRecovery();
      await this.#stopServing();
    } finally {
      await this.#home?.leave();
      this.#home = undefined;
    }
    if (problem !== undefined) throw problem;
  }

  async rescue(quarantine: string): Promise<string[]> {
    this.#checkHome();
    return (await this.serving?.services.upkeep.rescueFromMemory(quarantine)) ?? [];
  }

  async closeForSalvage(): Promise<void> {
    await this.abandonRecovery();
    await this.#stopServing().catch(ignore);
  }

  async survey(settings: ShardSettings, witnessedGroup: number): Promise<RecoveredShard> {
    await this.#enter(settings, 'create');
    return surveyShard(this.#host, settings, witnessedGroup);
  }

  salvage(request: SalvageRequest): Promise<SalvageReport> {
    return salvageShard(this.#host, request);
  }

  async #enter(settings: ShardSettings, ifMissing: 'create' | 'refuse'): Promise<void> {
    this.#home ??= await ShardHome.enter(this.#host.disk, settings, ifMissing);
    this.#checkHome();
  }

  #checkHome(): void {
    const problem = this.#home?.check();
    if (problem !== undefined) throw problem;
  }

  async #stopServing(): Promise<void> {
    if (this.serving === undefined) return;
    const { shard, services } = this.serving;
    this.serving = undefined;
    this.#home?.setResident(undefined);
    services.blocks.close();
    await services.upkeep.close();
    await shard.close();
  }
}
