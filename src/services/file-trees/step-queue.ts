import { setImmediate } from 'node:timers';
import { reviveError } from '../../protocol/errors.js';
import { outcomeUnknown } from '../../protocol/file-trees/refusals.js';
import type { Step, StepInput, StepName, StepOutput } from '../../protocol/file-trees/steps.js';
import type { RunJob } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';

/** Each step may hold a file open. Changes go in smaller jobs, so that one's renames overlap another's syncs. */
const MAX_JOB_STEPS = { reads: 128, changes: 32 };
const MAX_JOB_BYTES = 4 * MIB;

/** Steps share a job only with their like, so that a read is not answered after a sync or a copy. */
const READS = new Set<StepName>(['look', 'realPath', 'readPart', 'readJson']);
const LONG_STEPS = new Set<StepName>(['walk', 'copySome', 'sealFolders']);
/** If their thread dies, nobody knows how far they came. */
const DECISIVE_STEPS = new Set<StepName>(['create', 'replace', 'rename', 'unlink']);

interface Job {
  steps: Step[];
  callers: { resolve: (output: never) => void; reject: (error: unknown) => void }[];
  bytes: number;
}

/** Sends the steps of one tick to the jobs pool together. */
export class StepQueue {
  readonly #runJob: RunJob;
  readonly #filling = new Map<'reads' | 'changes', Job>();

  constructor(runJob: RunJob) {
    this.#runJob = runJob;
  }

  /** `bytes` is how much the step carries there or back. */
  run<Name extends StepName>(name: Name, input: StepInput<Name>, bytes = 0): Promise<StepOutput<Name>> {
    return new Promise((resolve, reject) => {
      const job = LONG_STEPS.has(name)
        ? emptyJob()
        : this.#jobWithRoom(READS.has(name) ? 'reads' : 'changes');
      job.steps.push({ name, input });
      job.callers.push({ resolve, reject });
      job.bytes += bytes;
      if (LONG_STEPS.has(name)) void this.#send(job);
    });
  }

  #jobWithRoom(lane: 'reads' | 'changes'): Job {
    const filling = this.#filling.get(lane);
    if (filling && filling.steps.length < MAX_JOB_STEPS[lane] && filling.bytes < MAX_JOB_BYTES)
      return filling;
    const job = emptyJob();
    this.#filling.set(lane, job);
    setImmediate(() => {
      if (this.#filling.get(lane) === job) this.#filling.delete(lane);
      void this.#send(job);
    });
    return job;
  }

  async #send({ steps, callers }: Job): Promise<void> {
    try {
      for (const [index, { output, failure }] of (await this.#runJob('treeSteps', steps)).entries()) {
        if (failure === undefined) callers[index].resolve(output as never);
        else callers[index].reject(reviveError(failure));
      }
    } catch (error) {
      for (const [index, { name }] of steps.entries()) {
        callers[index].reject(DECISIVE_STEPS.has(name) ? outcomeUnknown(error) : error);
      }
    }
  }
}

function emptyJob(): Job {
  return { steps: [], callers: [], bytes: 0 };
}
