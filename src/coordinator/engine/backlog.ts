import { ShardkeepError } from '../../protocol/errors.js';
import { heapBytesForCalls } from '../../protocol/heap.js';
import { MAX_PENDING_OPERATIONS } from '../../protocol/limits.js';
import { PendingLimit } from '../../protocol/pending-limit.js';

/** What an operation weighs besides its bytes, when shards are compared. */
const OPERATION_WEIGHT = 512;

/** The heap that a pending operation takes, with room for all else that the program keeps. */
const HEAP_BYTES_PER_OPERATION = 2048;

/** The writes that have been accepted and not yet acknowledged. */
export class Backlog {
  pendingBytes = 0;
  /** By shard. */
  readonly weights: number[];
  readonly #limit: PendingLimit;
  readonly #maxCalls = Math.floor(heapBytesForCalls() / HEAP_BYTES_PER_OPERATION);
  #operations = 0;

  constructor(shards: number, maxBytes: number) {
    this.weights = new Array<number>(shards).fill(0);
    this.#limit = new PendingLimit(maxBytes);
  }

  /** Refuses a write that does not fit, before anything is copied. */
  check(bytes: number, operations: number): void {
    if (!this.#limit.admits(this.pendingBytes, bytes)) {
      throw new ShardkeepError(
        'OVERLOADED',
        `A write of ${bytes} bytes does not fit: ${this.pendingBytes} are pending, and maxPendingBytes is ${this.#limit.bytes}. Await earlier writes, use writeStream, or raise the limit.`,
      );
    }
    if (this.#operations + operations > MAX_PENDING_OPERATIONS || this.#operations >= this.#maxCalls) {
      throw new ShardkeepError(
        'OVERLOADED',
        `At most ${Math.min(MAX_PENDING_OPERATIONS, this.#maxCalls)} operations may be pending. Await earlier writes.`,
      );
    }
  }

  add(shard: number, bytes: number, operations: number): void {
    this.pendingBytes += bytes;
    this.#operations += operations;
    this.weights[shard] += bytes + operations * OPERATION_WEIGHT;
  }

  remove(shard: number, bytes: number, operations: number): void {
    this.add(shard, -bytes, -operations);
  }
}
