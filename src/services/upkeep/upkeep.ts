import { Access } from '../../coordinator/access.js';
import { selectFiles, type DataFileSelection } from '../../coordinator/blocks/data-files.js';
import { newQuarantine } from '../../coordinator/engine/salvage.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { StoreStats, UpkeepLink, VerifyReport } from '../../protocol/link/upkeep.js';
import type { Stop } from '../../protocol/stop.js';
import type { RecoveryReport, SalvageReport } from '../../protocol/upkeep-api.js';
import { backUp } from './backup.js';
import { dropDamaged } from './recover.js';
import { readStats } from './stats.js';
import type { StoreParts } from './store-parts.js';
import { verify } from './verify.js';

/** An operator's calls on an open store. A recovery reloads the shards, so it runs apart from the others. */
export class Upkeep implements UpkeepLink {
  readonly #parts: StoreParts;
  readonly #access = new Access();

  constructor(parts: StoreParts) {
    this.#parts = parts;
  }

  stats(): Promise<StoreStats> {
    return readStats(this.#parts.engine);
  }

  verify({ signal, onProgress }: Oversight): Promise<VerifyReport> {
    return this.#run('shared', (stop) => verify(this.#parts, onProgress, stop), signal);
  }

  backup(path: string, { signal, onProgress }: Oversight): Promise<void> {
    return this.#run('shared', (stop) => backUp(this.#parts, path, onProgress, stop), signal);
  }

  recover(only?: DataFileSelection): Promise<RecoveryReport> {
    const { engine } = this.#parts;
    engine.calls.checkWritable();
    return this.#run('exclusive', async (stop) => {
      const quarantine = newQuarantine(engine.path);
      return dropDamaged(
        this.#parts,
        { ...(await engine.supervisor.salvage(quarantine)), quarantine },
        stop,
        only,
      );
    });
  }

  async recoverDataFiles(id?: string): Promise<RecoveryReport> {
    const selection = selectFiles(this.#parts.engine, id);
    this.#parts.engine.calls.checkWritable();
    return selection.shards.length === 0 ? { lost: [], quarantinedFiles: [] } : this.recover(selection);
  }

  /** For a store whose files were salvaged as it was opened. */
  finishRecovery(salvaged: SalvageReport & { quarantine: string }): Promise<RecoveryReport> {
    return this.#run('exclusive', (stop) => dropDamaged(this.#parts, salvaged, stop));
  }

  uncorrupt(index: number): Promise<void> {
    const { engine } = this.#parts;
    const shard = engine.shards[index];
    return engine.calls.track(async () => {
      await engine.supervisor.uncorrupt(shard);
      shard.loss = undefined;
    });
  }

  #run<Value>(
    mode: 'shared' | 'exclusive',
    task: (stop: Stop) => Promise<Value>,
    signal?: Stop,
  ): Promise<Value> {
    return this.#parts.engine.calls.track(async (stop) => {
      const release = await this.#access.hold(mode, stop);
      return task(stop).finally(release);
    }, signal);
  }
}
