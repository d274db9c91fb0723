import { ignore } from '../../protocol/errors.js';
import type { Committed, RecoveredShard, ShardSettings } from '../../protocol/settings.js';
import type { Host } from '../host.js';
import type { WalWriter } from '../wal/writer.js';
import { Checkpointer, type SavedCheckpoint } from './checkpointer.js';
import { Journal } from './journal.js';
import type { UpkeepParts } from './model.js';
import { Participant } from './participant.js';
import { Pipeline } from './pipeline.js';
import { markClosed, recoverState, replay } from './recovery.js';
import type { ShardState } from './state.js';

/** Puts a shard's parts together, and takes them through opening and closing. */
export class Shard<State extends ShardState = ShardState> {
  readonly state: State;
  readonly wal: WalWriter;
  readonly journal: Journal;
  readonly pipeline: Pipeline;
  readonly participant: Participant;
  readonly checkpointer: Checkpointer;
  readonly #host: Host;
  #isWriting = false;

  /** The shard serves nothing until `resume`. */
  static async recover<State extends ShardState>(
    host: Host,
    settings: ShardSettings,
    state: State,
  ): Promise<Shard<State>> {
    try {
      return new Shard(host, settings, state, await recoverState(state));
    } catch (error) {
      await state.directory.close();
      throw error;
    }
  }

  private constructor(
    host: Host,
    { flushIntervalMs }: ShardSettings,
    state: State,
    { wal, saved }: { wal: WalWriter; saved: SavedCheckpoint },
  ) {
    const { directory, ledger, models } = state;
    const journal = new Journal(wal, directory.health, host);
    const pipeline = new Pipeline(models, journal, directory.health);
    const { outcomeDelayMs } = host.tuning;
    this.participant = new Participant({
      models,
      pipeline,
      journal,
      ledger,
      health: directory.health,
      flushIntervalMs,
      outcomeDelayMs,
    });
    this.checkpointer = new Checkpointer({ host, directory, wal, journal, ledger, models }, saved);
    this.state = state;
    this.wal = wal;
    this.journal = journal;
    this.pipeline = pipeline;
    this.#host = host;
  }

  describe(): RecoveredShard {
    return this.state.ledger.describe(this.wal.path, this.wal.durableGroup);
  }

  async resume(committed: Committed): Promise<void> {
    const { journal, state } = this;
    const { readOnly } = state.directory;
    for (const outcome of state.ledger.outcomes(committed)) {
      replay(outcome, state);
      if (!readOnly) journal.append(outcome, { awaitsSync: false, delayMs: 0 });
    }
    await journal.flush();
    for (const model of state.models.byId.values()) await model.resume();
    if (readOnly) return;
    this.#isWriting = true;
    const parts: UpkeepParts = {
      host: this.#host,
      turns: this.pipeline,
      commit: (operations, need) =>
        new Promise((resolve, reject) =>
          this.participant.commit({ operations, need, frame: { letGo: ignore } }, true, { resolve, reject }),
        ),
      suggestCheckpoint: () => this.checkpointer.suggest(),
      checkpoint: () => this.checkpointer.checkpointNow(),
    };
    for (const model of state.models.byId.values()) model.startUpkeep?.(parts);
    this.checkpointer.start();
  }

  /** Ends all writing, for good. Reads go on. Fails only if a commit that was acknowledged could not be made durable. */
  async stopWriting(isClosing: boolean): Promise<void> {
    const { directory, models } = this.state;
    if (!this.#isWriting) return;
    this.#isWriting = false;
    try {
      for (const model of models.byId.values()) await model.stopUpkeep?.(isClosing);
      await this.pipeline.awaitIdle();
      await this.journal.flush();
    } catch (error) {
      if (this.participant.unsyncedCommits > 0) throw error;
    } finally {
      if (await this.checkpointer.close()) markClosed(directory);
      directory.health.retire();
      await directory.awaitQuiet();
    }
  }

  async close(): Promise<void> {
    try {
      await this.stopWriting(true);
    } finally {
      await this.state.directory.close();
    }
  }
}
