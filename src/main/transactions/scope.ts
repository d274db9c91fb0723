import { ended, type TransactionLink } from '../../protocol/link/transactions.js';
import { Slots } from '../../protocol/slots.js';
import type { Stop } from '../../protocol/stop.js';
import type { Vantage } from '../tables/vantage.js';

/** The method by which a keyspace, a collection or a log gives its view inside a transaction. */
export const JOIN = Symbol('join a transaction');

/** The calls of a run on one collection. */
export interface Line {
  owner: object;
  /** The last of them. */
  last: Promise<unknown> | undefined;
}

/** One run of a transaction's body: what it may still do, and what it is doing. */
export class Scope implements Vantage {
  readonly transaction: TransactionLink;
  /** Aborts at the transaction's signal, and when the store closes. */
  readonly signal: Stop;
  /** Set once the calls that the body did not wait for have ended too. */
  isOver = false;
  readonly #running = new Slots<Promise<unknown>>();
  readonly #lines: Line[] = [];
  #ended = false;

  constructor(transaction: TransactionLink, signal: Stop) {
    this.transaction = transaction;
    this.signal = signal;
  }

  /** A call that the body did not wait for still takes its steps. */
  readonly check = (): void => {
    if (this.isOver) throw ended();
    this.signal.throwIfAborted();
  };

  readonly keepFor = <Value>(read: Promise<Value>): Promise<Value> => read;

  /** Runs one of the body's calls. */
  async call<Value>(operation: () => Value | Promise<Value>): Promise<Value> {
    this.checkActive();
    const result = operation();
    if (!(result instanceof Promise)) return result;
    const slot = this.#running.add(result);
    try {
      return await result;
    } finally {
      void this.#running.take(slot);
    }
  }

  lineOf(owner: object): Line {
    let line = this.#lines.find((each) => each.owner === owner);
    if (line === undefined) this.#lines.push((line = { owner, last: undefined }));
    return line;
  }

  /** Refuses further calls. Returns those that the body did not wait for. */
  end(): Promise<unknown>[] {
    this.#ended = true;
    return this.#running.size === 0 ? [] : this.#running.entries().map(([, call]) => call);
  }

  checkActive(): void {
    if (this.#ended) throw ended();
  }
}
