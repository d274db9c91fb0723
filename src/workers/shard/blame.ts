import { Malformed } from '../../protocol/byte-reader.js';
import { corrupted, ShardkeepError, systemCode } from '../../protocol/errors.js';

/**
 * Names the file whose contents could not be loaded or replayed. A failure of the disk or a lack of memory is
 * passed on as it is: if it counted as damage, a salvage would give up a good file.
 */
export function blame(path: string, error: unknown): unknown {
  if (error instanceof Malformed) return corrupted(path, error.problem);
  if (!isContradiction(error)) return error;
  const problem = error.message[0].toLowerCase() + error.message.slice(1).replace(/\.$/, '');
  return corrupted(path, `it holds something impossible (${problem})`);
}

/** The data models throw a plain `Error` for a change that does not fit their state. */
function isContradiction(error: unknown): error is Error {
  if (error instanceof ShardkeepError)
    return error.file === undefined && ['CORRUPTED', 'NOT_FOUND'].includes(error.code);
  return error instanceof Error && error.constructor === Error && systemCode(error) === undefined;
}
