import { EventEmitter } from 'node:events';

/** Subscription to typed events. */
export interface Emitter<Events extends { [Name in keyof Events]: unknown[] }> {
  on<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  once<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
  off<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): this;
}

/** A real `EventEmitter`, so that `events.once` works on it, seen through its typed methods. */
export const TypedEmitter = EventEmitter as unknown as new <
  Events extends { [Name in keyof Events]: unknown[] },
>() => Emitter<Events>;

/** Emits outside the engine's own stack, where a listener that throws can damage nothing. */
export function emitSoon<
  Events extends { [Name in keyof Events]: unknown[] },
  Name extends keyof Events & string,
>(emitter: Emitter<Events>, name: Name, ...args: Events[Name]): void {
  queueMicrotask(() => (emitter as unknown as EventEmitter).emit(name, ...args));
}
