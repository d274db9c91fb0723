import { flattenError, type PlainError } from '../protocol/errors.js';
import type { JobName, Jobs } from '../protocol/jobs.js';
import { copyRanges } from './chunks/copy-ranges.js';
import { removeFile, replaceFile } from './disk/user-files.js';
import { nodeDisk } from './disk/node-disk.js';
import { nodeTreeDisk } from './disk/node-tree-disk.js';
import { formatDump } from './dumps/format-dump.js';
import { readDump } from './dumps/read-dump.js';
import { runSteps } from './file-trees/run-steps.js';

const JOBS: Jobs = {
  copy: (job) => copyRanges(nodeDisk, job),
  readDump,
  formatDump,
  replaceFile,
  removeFile,
  treeSteps: (steps) => runSteps(nodeTreeDisk, steps),
};

/** The jobs pool's task. A failure is returned rather than thrown, which would lose its code. */
export default async function runJob(task: {
  name: JobName;
  input: never;
}): Promise<{ output?: unknown; failure?: PlainError }> {
  try {
    return { output: await JOBS[task.name](task.input) };
  } catch (error) {
    return { failure: flattenError(error) };
  }
}
