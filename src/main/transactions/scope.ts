import { ended, type TransactionLink } from '../../protocol/link/transactions.js';
import type { Vantage } from '../tables/vantage.js';

/** The method by which a keyspace, a collection or a log gives its view inside a transaction. */
export const JOIN = Symbol('join a transaction');

/** One run of a transaction's body: what it may still do, and what it is doing. */
export class Scope implements Vantage {
  readonly transaction: TransactionLink;
  /** Aborts at the transaction's signal, and when the store closes. */
  readonly signal: AbortSignal;
  /** Set once the calls that the body did not wait for have ended too. */
  isOver = false;
  readonly #running = new Set<Promise<unknown>>();
  readonly #lastInLine = new Map<object, Promise<unknown>>();
  #ended = false;

  constructor(transaction: TransactionLink, signal: AbortSignal) {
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
    this.#running.add(result);
    try {
      return await result;
    } finally {
      this.#running.delete(result);
    }
  }

  /** Adds these methods of a handle to a view, as calls of the body's. A spread would keep each view until a full collection. */
  addCalls<
    View extends object,
    Handle extends Record<Name, (...args: never[]) => Promise<unknown>>,
    Name extends string,
  >(view: View, handle: Handle, names: readonly Name[]): View & Pick<Handle, Name> {
    const calls = view as Record<Name, unknown>;
    for (const name of names) calls[name] = (...args: never[]) => this.call(() => handle[name](...args));
    return view as View & Pick<Handle, Name>;
  }

  /** For calls of several steps: runs one after the earlier ones of its `line`, whether or not the body awaited them. */
  inLine<Value>(line: object, operation: () => Promise<Value>): Promise<Value> {
    const result = (this.#lastInLine.get(line) ?? Promise.resolve()).then(operation, operation);
    this.#lastInLine.set(line, result);
    return result;
  }

  /** Refuses further calls. Returns those that the body did not wait for. */
  end(): Promise<unknown>[] {
    this.#ended = true;
    return [...this.#running];
  }

  checkActive(): void {
    if (this.#ended) throw ended();
  }
}
