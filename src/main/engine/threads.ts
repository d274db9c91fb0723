import type { RunJob } from '../../protocol/jobs.js';
import type { FacadeLane } from '../../protocol/lanes/lane.js';

/** Where the shards and the bulk jobs run. The crash simulator supplies its own. */
export interface Threads {
  /** Each lane leads to a thread of its own. */
  startShards(count: number): Promise<FacadeLane[]>;
  runJob: RunJob;
  /** Resolves once every thread has ended. Shards may be started again afterwards. */
  stop(): Promise<void>;
}
