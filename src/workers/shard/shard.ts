import { join } from 'node:path';
import { BLOCK_MODEL } from '../../protocol/blocks/operations.js';
import { corrupted, systemCode } from '../../protocol/errors.js';
import { LOG_MODEL } from '../../protocol/logs/operations.js';
import type { RecoveredShard, ShardSettings } from '../../protocol/shard-api.js';
import { TABLE_MODEL } from '../../protocol/tables/operations.js';
import { BlockModel } from '../blocks/block-model.js';
import type { BlockStore } from '../blocks/block-store.js';
import { acquireLock } from '../disk/acquire-lock.js';
import type { DiskLock } from '../disk/disk.js';
import type { Host } from '../host.js';
import { LogModel } from '../logs/log-model.js';
import type { LogSet } from '../logs/log-set.js';
import { LOCK } from '../store/layout.js';
import { Reclaimer } from '../tables/reclaimer.js';
import { TableModel } from '../tables/table-model.js';
import type { TableSet } from '../tables/table-set.js';
import { walSalt } from '../wal/format.js';
import { RecordType, type WalRecord } from '../wal/records.js';
import type { WalWriter } from '../wal/writer.js';
import { Checkpointer, type SavedCheckpoint } from './checkpointer.js';
import { Journal } from './journal.js';
import { Ledger } from './ledger.js';
import { Models } from './models.js';
import { Participant } from './participant.js';
import { Pipeline } from './pipeline.js';
import { createShardFiles, recoverState, replay, type ShardState } from './recovery.js';
import { ShardDirectory } from './shard-directory.js';

type State = ShardState & { blocks: BlockStore; tables: TableSet; logs: LogSet };

function emptyState(host: Host, settings: ShardSettings): State {
  const directory = new ShardDirectory(host, settings);
  const blocks = new BlockModel(directory, settings, host.tuning);
  const tables = new TableModel(directory, settings, host.tuning);
  const logs = new LogModel(directory, host.tuning);
  const models = new Models();
  models.byId.set(BLOCK_MODEL, blocks).set(TABLE_MODEL, tables).set(LOG_MODEL, logs);
  return {
    directory,
    salt: walSalt(settings),
    ledger: new Ledger(settings.manifest.shards),
    models,
    blocks: blocks.store,
    tables: tables.tables,
    logs: logs.logs,
  };
}

/** Puts a shard's parts together, and takes them through opening and closing. */
export class Shard {
  readonly state: State;
  readonly wal: WalWriter;
  readonly journal: Journal;
  readonly pipeline: Pipeline;
  readonly participant: Participant;
  readonly #host: Host;
  readonly #lock: DiskLock;
  readonly #saved: SavedCheckpoint;
  #checkpointer: Checkpointer | undefined;
  #reclaimer: Reclaimer | undefined;

  static async create(host: Host, settings: ShardSettings): Promise<void> {
    const state = emptyState(host, settings);
    host.disk.makeDirectory(state.directory.path);
    await createShardFiles(state);
  }

  /** The shard serves nothing until `resume`. */
  static async recover(host: Host, settings: ShardSettings): Promise<Shard> {
    const state = emptyState(host, settings);
    const { path } = state.directory;
    // The store's lock ends with the first shard's thread. This one lasts as long as this shard can write.
    const lock = await acquireLock(host.disk, join(path, LOCK), settings).catch((error: unknown) => {
      throw systemCode(error) === 'ENOENT' ? corrupted(path, 'it is missing') : error;
    });
    try {
      return new Shard(host, settings, state, { lock, ...(await recoverState(state)) });
    } catch (error) {
      await state.directory.close();
      await lock.release();
      throw error;
    }
  }

  private constructor(
    host: Host,
    { shard, flushIntervalMs }: ShardSettings,
    state: State,
    { lock, wal, saved }: { lock: DiskLock; wal: WalWriter; saved: SavedCheckpoint },
  ) {
    const { directory, ledger, models } = state;
    const journal = new Journal(wal, directory.health, host);
    const pipeline = new Pipeline(models, journal, directory.health);
    const { outcomeDelayMs } = host.tuning;
    this.participant = new Participant({
      shard,
      models,
      pipeline,
      journal,
      ledger,
      flushIntervalMs,
      outcomeDelayMs,
    });
    this.state = state;
    this.wal = wal;
    this.journal = journal;
    this.pipeline = pipeline;
    this.#host = host;
    this.#lock = lock;
    this.#saved = saved;
  }

  describe(): RecoveredShard {
    const { prepared, decided, witnessedGroups, lastTransaction } = this.state.ledger;
    return {
      walPath: this.wal.path,
      lastGroup: this.wal.position.group - 1,
      witnessedGroups,
      lastTransaction,
      inDoubt: [...prepared.keys()],
      decided: [...decided.keys()],
    };
  }

  async resume(committed: ReadonlyMap<number, number>): Promise<void> {
    const { journal, wal, state } = this;
    for (const transaction of [...state.ledger.prepared.keys()]) {
      const decisionGroup = committed.get(transaction);
      const outcome: WalRecord =
        decisionGroup === undefined
          ? { type: RecordType.Aborted, transaction }
          : { type: RecordType.Committed, transaction, decisionGroup };
      replay(outcome, state);
      journal.append(outcome, { awaitsSync: false, delayMs: 0 });
    }
    await journal.flush();
    for (const model of state.models.byId.values()) await model.resume();
    this.#checkpointer = new Checkpointer({ ...state, host: this.#host, wal, journal }, this.#saved);
    this.#reclaimer = new Reclaimer(state.tables, this.pipeline, this.participant, this.#host);
  }

  /** Fails only if a commit that was acknowledged could not be made durable. */
  async close(): Promise<void> {
    try {
      await this.#reclaimer?.close();
      await this.pipeline.awaitIdle();
      await this.journal.flush();
    } catch (error) {
      if (this.participant.unsyncedCommits > 0) throw error;
    } finally {
      await this.#checkpointer?.close();
      await this.state.directory.close();
      await this.#lock.release();
    }
  }
}
