import type { Operation, Result } from '../../protocol/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';

/** Writes that are not read back, some of whose results are wanted. */
export class Writes extends Parts {
  #onResult: Map<Operation, (result: Result) => void> | undefined;

  /** It makes the commit durable under `buffered` too. */
  awaitResult(operation: Operation, onResult: (result: Result) => void): void {
    (this.#onResult ??= new Map<Operation, (result: Result) => void>()).set(operation, onResult);
  }

  /** Commits `parts`, which must include these writes. */
  async send({ coordinator }: Engine, parts: Parts = this): Promise<void> {
    const onResult = this.#onResult;
    const results = await parts.commit(coordinator, onResult !== undefined);
    if (onResult !== undefined)
      parts.forEachResult(results, (operation, result) => onResult.get(operation)?.(result));
  }
}
