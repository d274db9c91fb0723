import { TableOp, TableQuery } from '../../protocol/tables/operations.js';
import { readTime } from '../../protocol/tables/ttl.js';
import type { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';

/** The earliest deadline among the keys that a run has read by range or counted. No write marks it, so no watch sees it. */
export class Horizon {
  readonly deadline: number;
  readonly #shard: ShardClient;

  constructor(shard: ShardClient, deadline: number) {
    this.#shard = shard;
    this.deadline = deadline;
  }

  async isAfter(snapshot: number): Promise<boolean> {
    return (
      this.deadline > (await this.#shard.query(TableQuery.Time, (frame) => frame.u64(snapshot), readTime))
    );
  }

  addTo(parts: Parts): void {
    parts.add(this.#shard, { type: TableOp.ExpectBefore, deadline: this.deadline });
  }
}
