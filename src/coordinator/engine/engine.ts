import type { KnownDirectory } from '../../protocol/directories.js';
import { ignore } from '../../protocol/errors.js';
import type { RunJob } from '../../protocol/jobs.js';
import { Calls } from '../../protocol/link/calls.js';
import type { OpenOptions } from '../../protocol/open-options.js';
import type { StoreSettings } from '../../protocol/settings.js';
import { Access } from '../access.js';
import { allOrFirstFailure } from './all-or-first-failure.js';
import { Coordinator } from './coordinator.js';
import type { Crew } from './crew.js';
import { Fence } from './fence.js';
import type { RemoteShard, ShardClient } from './shard-client.js';
import { Supervisor } from './supervisor.js';

/** Something open that keeps a state of its own in the coordinator. */
export interface Member {
  /** Runs as part of the store's `flush` and `close`. */
  flush(): Promise<void>;
  onClosed(): void;
}

/** What every data model works with: the shards, the coordinator, and whether the store is open. */
export class Engine {
  readonly path: string;
  readonly options: Readonly<Required<OpenOptions>>;
  readonly shards: readonly ShardClient[];
  readonly coordinator: Coordinator;
  readonly settings: Required<StoreSettings>;
  readonly runJob: RunJob;
  readonly supervisor: Supervisor;
  readonly calls: Calls;
  /** Whatever takes bytes out of logs shares it. A backup has it alone while it copies them. */
  readonly pruning = new Access();
  readonly members = new Set<Member>();
  readonly closeListeners = new Set<() => void>();
  readonly #crew: Crew;
  #closing: Promise<void> | undefined;

  constructor(
    options: Required<OpenOptions>,
    crew: Crew,
    settings: Required<StoreSettings>,
    lastTransaction: number,
  ) {
    this.path = settings.path;
    this.options = Object.freeze(options);
    this.shards = crew.shards;
    this.settings = settings;
    this.coordinator = new Coordinator(crew.shards, options, lastTransaction);
    this.supervisor = new Supervisor(crew, this.coordinator, settings);
    this.calls = new Calls(this.path, this.options);
    this.#crew = crew;
    this.runJob = this.jobsWith();
  }

  /** All shards are asked in one synchronous step. */
  askAll<Value>(invoke: (api: RemoteShard, shard: number) => Promise<Value>): Promise<Value[]> {
    this.calls.checkOpen();
    return allOrFirstFailure(this.shards.map((shard) => shard.call((api) => invoke(api, shard.index))));
  }

  /** Runs jobs that keep to the store's directory, and to these. */
  jobsWith(...others: KnownDirectory[]): RunJob {
    const { directory, folders } = this.settings;
    return this.#crew.threads.jobsAt({ directories: [directory, ...others], witness: folders[0] });
  }

  /** For work whose reads are on these shards. */
  openFence(shards = this.shards): Promise<Fence> {
    return Fence.open(shards, this.supervisor);
  }

  async flush(): Promise<void> {
    const earlier = this.calls.accepted();
    const flushMembers = async (): Promise<void> => {
      if (earlier !== undefined) await earlier;
      await allOrFirstFailure([...this.members].map((member) => member.flush()));
    };
    await allOrFirstFailure([this.coordinator.flush(earlier), flushMembers()]);
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown(false);
    return this.#closing;
  }

  /** May be repeated, after a failure too. */
  destroy(): Promise<void> {
    const destroying =
      this.#closing === undefined ? this.#shutDown(true) : this.#destroyClosed(this.#closing);
    this.#closing = destroying.catch(ignore);
    return destroying;
  }

  async #shutDown(destroying: boolean): Promise<void> {
    this.calls.closed = true;
    // Stopping a call runs the caller's code, which may call `close` again.
    await Promise.resolve();
    try {
      await this.calls.stopAll();
      // A shard that cannot flush says so again when it is closed, if it has lost anything.
      await this.flush().catch(ignore);
      await this.supervisor.stop();
      await Promise.all(this.shards.map((shard) => shard.pending.awaitAnswers()));
      await this.#closeShards().catch((error: unknown) => {
        if (!destroying) throw error;
      });
      if (destroying) await this.#removeFiles();
    } finally {
      await this.#crew.dismiss();
      for (const member of this.members) member.onClosed();
      for (const listener of this.closeListeners) listener();
    }
  }

  async #closeShards(): Promise<void> {
    const closeOne = async (shard: ShardClient): Promise<void> => {
      shard.isClosing = true;
      // A thread that has died, or dies now, takes nothing with it that was durable.
      await shard
        .control((api) => api.close())
        .catch((error: unknown) => (shard.hasThread ? Promise.reject(error as Error) : undefined));
      if (shard.loss !== undefined) throw shard.loss;
    };
    await allOrFirstFailure(this.shards.map(closeOne));
  }

  async #destroyClosed(closing: Promise<void>): Promise<void> {
    await closing.catch(ignore);
    try {
      await this.#crew.start(1);
      await this.#removeFiles();
    } finally {
      await this.#crew.dismiss();
    }
  }

  #removeFiles(): Promise<void> {
    return this.#crew.askFirst((api) => api.destroyDirectory(this.settings));
  }
}
