import { DirectoryLost } from '../protocol/directories.js';
import { flattenError, type PlainError } from '../protocol/errors.js';
import type { Step } from '../protocol/file-trees/steps.js';
import type { JobName, Jobs, JobSite } from '../protocol/jobs.js';
import { copyRanges } from './chunks/copy-ranges.js';
import type { HeldDirectory } from './disk/disk.js';
import { nodeDisk } from './disk/node-disk.js';
import { nodeTreeDisk } from './disk/node-tree-disk.js';
import { appendScratch, beginFile, readPart, removeFile, replaceFile } from './disk/user-files.js';
import { findColumns } from './dumps/csv/write.js';
import { formatDump } from './dumps/format-dump.js';
import { markReplaced } from './dumps/line-ids.js';
import { readDump } from './dumps/read-dump.js';
import { runSteps } from './file-trees/run-steps.js';
import { testRecords } from './records/test-records.js';

const JOBS: Jobs = {
  copy: (job) => copyRanges(nodeDisk, job),
  readPart,
  readDump,
  markReplaced,
  appendScratch,
  findColumns,
  formatDump,
  beginFile,
  replaceFile,
  removeFile,
  testRecords,
  treeSteps: (steps) => runSteps(nodeTreeDisk, steps),
};

/** The other jobs work on the caller's files, wherever their paths lead. */
const IN_THE_STORE = new Set<JobName>(['copy', 'treeSteps']);

/** The jobs pool's task. A failure is returned rather than thrown, which would lose its code. */
export default async function runJob(task: {
  name: JobName;
  input: never;
  site: JobSite | undefined;
}): Promise<{ output?: unknown; failure?: PlainError }> {
  const holds: HeldDirectory[] = [];
  let hasBegun = false;
  try {
    if (task.site !== undefined && IN_THE_STORE.has(task.name)) {
      const { directories, witness } = task.site;
      for (const directory of directories) holds.push(nodeDisk.hold(directory));
      if (nodeDisk.identify(witness.path)?.id !== witness.id) throw new DirectoryLost(directories[0].path);
    }
    hasBegun = true;
    return { output: await JOBS[task.name](task.input) };
  } catch (error) {
    const failure = flattenError(error);
    // When a whole job of steps fails, the caller must take it that any of them may have been made.
    if (task.name === 'treeSteps' && !hasBegun)
      return { output: (task.input as Step[]).map(() => ({ failure })) };
    return { failure };
  } finally {
    for (const hold of holds) hold.release();
  }
}
