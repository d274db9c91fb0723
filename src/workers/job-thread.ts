import { flattenError, type PlainError } from '../protocol/errors.js';
import type { CopyJob } from '../protocol/jobs.js';
import { copyRanges } from './chunks/copy-ranges.js';
import { nodeDisk } from './disk/node-disk.js';

/** The jobs pool's task. A failure is returned rather than thrown, which would lose its code. */
export default async function runJob(job: CopyJob): Promise<PlainError | undefined> {
  try {
    await copyRanges(nodeDisk, job);
    return undefined;
  } catch (error) {
    return flattenError(error);
  }
}
