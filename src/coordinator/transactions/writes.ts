import type { Operation, Result } from '../../protocol/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';

/** Writes that are not read back, some of whose results are wanted. */
export class Writes extends Parts {
  /** If there are any, the commit is durable under `buffered` too. */
  readonly onResult = new Map<Operation, (result: Result) => void>();

  /** Commits `parts`, which must include these writes. */
  async send({ coordinator }: Engine, parts: Parts = this): Promise<void> {
    const isAwaited = this.onResult.size > 0;
    const results = await parts.commit(coordinator, isAwaited);
    if (isAwaited)
      parts.forEachResult(results, (operation, result) => this.onResult.get(operation)?.(result));
  }
}
