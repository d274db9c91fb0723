import { flattenError, type PlainError } from '../protocol/errors.js';
import type { KeeperTask } from './keeper.js';
import { Election, inspectStore } from './owner/election.js';

const election = new Election();

function perform(task: KeeperTask): Promise<unknown> {
  if (task.wants === 'address') return election.findOwner(task);
  return task.wants === 'identity' ? inspectStore(task) : election.leave(task.wants);
}

/** The thread's task. An owner lives on in its socket's listeners. A failure is returned, since throwing would lose its code. */
export default async function keep(task: KeeperTask): Promise<{ output?: unknown; failure?: PlainError }> {
  try {
    return { output: await perform(task) };
  } catch (error) {
    return { failure: flattenError(error) };
  }
}
