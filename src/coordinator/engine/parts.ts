import { BlockOp } from '../../protocol/blocks/operations.js';
import { CommitSize } from '../../protocol/commit-size.js';
import { KIB } from '../../protocol/limits.js';
import type { Operation, Result } from '../../protocol/operations.js';
import { RecordOp } from '../../protocol/records/operations.js';
import type { Coordinator } from './coordinator.js';
import type { ShardClient } from './shard-client.js';
import type { Part } from './two-phase.js';

/** A larger part gains little from company. */
const MAX_SHARED_BYTES = 64 * KIB;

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
      for (const operation of operations) this.add(shard, operation, operation === operations[0] ? bytes : 0);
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

  /** Commits it together with others, if it is small, on one shard, and only adds. Otherwise it does nothing. */
  share(coordinator: Coordinator): Promise<unknown> | undefined {
    if (this.#parts.length !== 1 || this.bytes > MAX_SHARED_BYTES) return undefined;
    if (!this.#parts[0].operations.every(onlyAdds)) return undefined;
    coordinator.backlog.check(this.#size.bytes, this.#size.count);
    return coordinator.share(this.#parts[0]);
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

/** Nothing else can name a new block or record, so it may as well commit later. A filled draft does not outlast a refusal. */
function onlyAdds(operation: Operation): boolean {
  if (operation.type === BlockOp.Adopt) return operation.data.byteLength === operation.size;
  return operation.type === RecordOp.Insert;
}
