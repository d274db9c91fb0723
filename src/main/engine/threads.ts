import type { CopyJob } from '../../protocol/jobs.js';
import type { Lane } from '../../protocol/lane.js';

/** Where the shards and the bulk jobs run. The crash simulator supplies its own. */
export interface Threads {
  /** Each lane leads to a thread of its own. */
  startShards(count: number): Promise<Lane[]>;
  runJob(job: CopyJob): Promise<void>;
  /** Resolves once every thread has ended. Shards may be started again afterwards. */
  stop(): Promise<void>;
}
