import { ShardkeepError } from './errors.js';
import { MAX_CALL_BYTES, MAX_COMMIT_OPERATIONS } from './limits.js';

/** Adds up what a commit holds. Once that is too much, it refuses every time. */
export class CommitSize {
  bytes = 0;
  count = 0;

  add(bytes: number, count = 1): void {
    this.bytes += bytes;
    this.count += count;
    if (this.count <= MAX_COMMIT_OPERATIONS && this.bytes <= MAX_CALL_BYTES) return;
    const limit = `${MAX_COMMIT_OPERATIONS} operations and 1 GiB of values`;
    throw new ShardkeepError('TOO_LARGE', `One atomic change may have at most ${limit}. Split it.`);
  }
}
