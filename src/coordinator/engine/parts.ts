import { CommitSize } from '../../protocol/commit-size.js';
import type { Operation, Result } from '../../protocol/operations.js';
import type { Coordinator } from './coordinator.js';
import type { ShardClient } from './shard-client.js';
import type { Part } from './two-phase.js';

/** The operations of one commit, sorted by shard. */
export class Parts {
  readonly #parts: Part[] = [];
  readonly #size = new CommitSize();

  /** `bytes` is the size of the operation's value. */
  add(shard: ShardClient, operation: Operation, bytes = 0): void {
    this.#size.add(bytes);
    let part = this.#parts.find((candidate) => candidate.shard === shard);
    if (part === undefined) this.#parts.push((part = { shard, operations: [], bytes: 0 }));
    part.operations.push(operation);
    part.bytes += bytes;
  }

  /** Moves another's operations to the end. */
  addAll(other: Parts): void {
    // Its caller may have caught the refusal, half-way through a change.
    other.#size.add(0, 0);
    for (const { shard, operations, bytes } of other.#parts) {
      for (const [index, operation] of operations.entries())
        this.add(shard, operation, index === 0 ? bytes : 0);
    }
  }

  get bytes(): number {
    return this.#size.bytes;
  }

  get shards(): ShardClient[] {
    return this.#parts.map(({ shard }) => shard);
  }

  get isEmpty(): boolean {
    return this.#size.count === 0;
  }

  /** `durable` overrides the store's `buffered`. */
  commit(coordinator: Coordinator, durable = false): Promise<Result[][]> {
    coordinator.backlog.check(this.#size.bytes, this.#size.count);
    return coordinator.commit(this.#parts, durable);
  }

  /** Pairs what `commit` returned with the operations. */
  forEachResult(
    results: Result[][],
    visit: (operation: Operation, result: Result, shard: ShardClient) => void,
  ): void {
    for (const [part, { shard, operations }] of this.#parts.entries()) {
      for (const [index, operation] of operations.entries()) visit(operation, results[part][index], shard);
    }
  }
}
