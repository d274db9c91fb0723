import { messageOf, ShardkeepError } from '../errors.js';
import type { Kind } from './steps.js';

const KINDS: Record<Kind, string> = {
  file: 'a file',
  directory: 'a folder',
  link: 'a symbolic link',
  other: 'a socket, a pipe or a device',
};

export function describeKind(kind: Kind): string {
  return KINDS[kind];
}

export function missing(path: string): ShardkeepError {
  return new ShardkeepError('NOT_FOUND', `There is nothing at ${path}.`);
}

export function taken(path: string): ShardkeepError {
  return new ShardkeepError('ALREADY_EXISTS', `${path} exists already.`);
}

export function notEmpty(path: string): ShardkeepError {
  return new ShardkeepError('NOT_EMPTY', `${path} is not empty. Pass force to delete its contents too.`);
}

export function changedMeanwhile(path: string): ShardkeepError {
  return new ShardkeepError('CONFLICT', `${path} changed while it was being read. Try again.`);
}

export function wrongKind(path: string, found: Kind, wanted: 'file' | 'directory'): ShardkeepError {
  const code = wanted === 'file' ? 'NOT_A_FILE' : 'NOT_A_DIRECTORY';
  return new ShardkeepError(code, `${path} is ${KINDS[found]}, not ${KINDS[wanted]}.`);
}

export function outcomeUnknown(error: unknown): ShardkeepError {
  if (error instanceof ShardkeepError && error.code === 'OUTCOME_UNKNOWN') return error;
  const message = `The change may or may not have been made, and the tree will show which: ${messageOf(error)}`;
  const cause = error instanceof ShardkeepError ? (error.cause ?? error) : error;
  return new ShardkeepError('OUTCOME_UNKNOWN', message, { cause });
}

/** Runs what follows the moment at which a change shows on the disk. A failure can no longer mean "not done". */
export async function afterChange<Value>(work: () => Value | Promise<Value>): Promise<Value> {
  try {
    return await work();
  } catch (error) {
    throw outcomeUnknown(error);
  }
}
