import { EventEmitter } from 'node:events';
import process from 'node:process';
import { messageOf } from '../protocol/errors.js';

/** Subscription to typed events. */
export interface Emitter<Events extends { [Name in keyof Events]: unknown[] }> {
  /** Calls `listener` each time. If it throws or rejects, that is only a process warning. */
  on<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  /** Like `on`, for the next time only. */
  once<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  /** Removes a listener that `on` or `once` added. An unknown one is ignored. */
  off<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
}

/** A real `EventEmitter`, so that `events.once` works on it, seen through its typed methods. */
export const TypedEmitter = EventEmitter as unknown as new <
  Events extends { [Name in keyof Events]: unknown[] },
>() => Emitter<Events>;

/** Calls every listener. One that throws or rejects is reported as a process warning, and affects nothing else. */
export function emit<
  Events extends { [Name in keyof Events]: unknown[] },
  Name extends keyof Events & string,
>(emitter: Emitter<Events>, name: Name, ...args: Events[Name]): void {
  const warn = (error: unknown): void =>
    process.emitWarning(`A listener for '${name}' failed: ${messageOf(error)}`, 'ShardkeepWarning');
  for (const listener of (emitter as unknown as EventEmitter).rawListeners(name)) {
    try {
      const result: unknown = Reflect.apply(listener, emitter, args);
      if (result !== undefined) Promise.resolve(result).catch(warn);
    } catch (error) {
      warn(error);
    }
  }
}

export function hasListeners(emitter: object, name: string): boolean {
  return (emitter as EventEmitter).listenerCount(name) > 0;
}
