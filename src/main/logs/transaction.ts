import { CommitSize } from '../../protocol/commit-size.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { LogLink, LogLocation } from '../../protocol/link/logs.js';
import type { LogDraftLink } from '../../protocol/link/transactions.js';
import type { Bytes } from '../input.js';
import { toItem } from './items.js';

/** An append inside a transaction. */
export interface PendingAppend {
  /** Where the item is. Reading it throws unless the transaction has committed. */
  readonly location: LogLocation;
}

export function stageAppend(draft: LogDraftLink, data: Bytes): PendingAppend {
  let location: LogLocation | undefined;
  draft.append(Buffer.from(toItem(data)), (committed) => (location = committed));
  return {
    get location() {
      if (location !== undefined) return location;
      throw new ShardkeepError(
        'INVALID_ARGUMENT',
        'An item has no location unless its transaction has committed.',
      );
    },
  };
}

/** Appends that land together or not at all. Nobody sees them before `commit`. */
export class LogTransaction {
  readonly #log: LogLink;
  readonly #size = new CommitSize();
  #items: Buffer[] | undefined = [];

  /** @internal */
  constructor(log: LogLink) {
    this.#log = log;
  }

  /** The data is captured during the call. */
  add(data: Bytes): void {
    const [items, item] = [this.#active(), toItem(data)];
    this.#size.add(item.length);
    items.push(Buffer.from(item));
  }

  /** Lands after every append that was called before it, and is always durable. Returns the locations in order. */
  async commit(): Promise<LogLocation[]> {
    const items = this.#active();
    if (items.length === 0) {
      throw new ShardkeepError('INVALID_ARGUMENT', 'The transaction is empty. Add an item, or roll it back.');
    }
    this.#items = undefined;
    this.#log.checkWritable();
    // The caller may have caught the refusal of an item.
    this.#size.add(0, 0);
    return this.#log.appendAll(items);
  }

  /** Forgets the items. */
  rollback(): void {
    this.#active();
    this.#items = undefined;
  }

  #active(): Buffer[] {
    if (this.#items !== undefined) return this.#items;
    throw new ShardkeepError(
      'TRANSACTION_ENDED',
      'This transaction has been committed or rolled back. Start another.',
    );
  }
}
