import { Malformed } from '../../protocol/byte-reader.js';
import { ownerReplaced } from '../wire/messages.js';

type Class<Value> = abstract new (...args: never[]) => Value;

/** Something that a client holds, and that must be given back. */
export abstract class Held {
  abstract release(): Promise<void> | undefined;
}

/** What one client's handles stand for. */
export class Handles {
  readonly #all = new Map<number, object>();
  readonly #releasing = new Set<Promise<void>>();

  /** It takes the place of what the handle stood for. */
  set(handle: number, value: object): void {
    this.release(handle);
    this.#all.set(handle, value);
  }

  /** A handle that is unknown was made with an earlier owner. One that stands for an error could not be opened again. */
  get<Value>(handle: number, kind: Class<Value>): Value {
    const value = this.#all.get(handle);
    if (value instanceof kind) return value;
    if (value === undefined) throw ownerReplaced();
    throw value instanceof Error ? value : new Malformed('a call is made on a handle of another kind');
  }

  all<Value>(kind: Class<Value>): [number, Value][] {
    return [...this.#all].filter((entry): entry is [number, Value & object] => entry[1] instanceof kind);
  }

  release(handle: number): void {
    const value = this.#all.get(handle);
    this.#all.delete(handle);
    const releasing = value instanceof Held ? value.release() : undefined;
    if (releasing === undefined) return;
    this.#releasing.add(releasing);
    void releasing.then(() => this.#releasing.delete(releasing));
  }

  /** Resolves once these, and all that were released earlier, have been given back. */
  async releaseAll(kind: Class<object> = Object): Promise<void> {
    for (const [handle] of this.all(kind)) this.release(handle);
    await Promise.all(this.#releasing);
  }
}
