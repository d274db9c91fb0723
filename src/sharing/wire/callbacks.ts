// The codecs of arguments that cannot cross: signals, the caller's functions and its streams.
// They stay with the call, and the owner gets a stand-in that asks for them.
import { PassThrough } from 'node:stream';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { Calls } from '../../protocol/link/calls.js';
import type { Save } from '../../protocol/link/dumps.js';
import type { Oversight, PartSource } from '../../protocol/link/handles.js';
import { Stopper, type Stop } from '../../protocol/stop.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import {
  BYTES,
  mapped,
  NOTHING,
  NUMBER,
  optional,
  record,
  WHOLE,
  type Codec,
  type Sending,
} from './codecs.js';

function offer<Argument, Result>(
  call: Sending,
  [argument, result]: [Codec<Argument>, Codec<Result>],
  run: (argument: Argument) => Result | Promise<Result>,
): number {
  return call.offer((reader) => {
    const given = argument.read(reader);
    return (async () => {
      const value = await run(given);
      return (writer) => result.write(writer, value);
    })();
  });
}

/** A function that the owner waits for. */
export function callback<Argument, Result>(
  ...codecs: [Codec<Argument>, Codec<Result>]
): Codec<(argument: Argument) => Result | Promise<Result>> {
  return mapped<(argument: Argument) => Result | Promise<Result>, number>(
    WHOLE,
    (run, call) => offer(call, codecs, run),
    (number, call) => {
      call.dependOnCaller();
      return (argument) => call.ask(number, codecs, argument);
    },
  );
}

/** A function that the owner does not wait for. If it throws, the call is cancelled. */
export function listener<Argument>(codec: Codec<Argument>): Codec<(argument: Argument) => void> {
  return mapped<(argument: Argument) => void, number>(
    WHOLE,
    (run, call) => offer(call, [codec, NOTHING], run),
    (number, call) => (argument) => call.tell(number, codec, argument),
  );
}

/** The owner always gets one, which also aborts when the caller has gone. */
export const SIGNAL = mapped<Stop | undefined, unknown>(
  NOTHING,
  (stop, call) => stop && call.watch(stop),
  (_, call) => call.stop,
);

export const OPENER = mapped<Calls | undefined, unknown>(NOTHING, ignore, (_, call) => call.opener);

export const CHECK = mapped<() => void, unknown>(
  NOTHING,
  (check, call) => (call.check = check),
  (_, { stop }) =>
    () =>
      stop.throwIfAborted(),
);

export const OVERSIGHT = record<Oversight>({
  signal: SIGNAL,
  onProgress: optional(listener(record({ doneBytes: NUMBER, totalBytes: NUMBER }))),
});

/** Aborts when the call ends. */
function endOf(call: Sending): Stop {
  const stop = new Stopper();
  call.onEnd((error) => stop.abort(error ?? new ShardkeepError('CLOSED', 'The call has ended.')));
  return stop;
}

type NextPart = (partBytes: number) => Buffer | Promise<Buffer>;

export const SOURCE = mapped<PartSource, NextPart>(
  callback(WHOLE, BYTES),
  (source, call) => {
    const stop = endOf(call);
    let parts: AsyncIterator<Buffer, undefined> | undefined;
    call.onEnd(() => void parts?.return?.().catch(ignore));
    return async (partBytes) => {
      parts ??= source(partBytes, stop)[Symbol.asyncIterator]();
      return (await parts.next()).value as Buffer;
    };
  },
  (next) =>
    async function* (partBytes, stop) {
      for (let isLast = false; !isLast;) {
        const part = await untilStopped(() => next(partBytes), stop);
        isLast = part.length < partBytes;
        yield part;
      }
    },
);

/** `undefined` ends the dump. */
type TakePart = (part: Uint8Array | undefined) => void | Promise<void>;

export const SINK = mapped<Exclude<Save['target'], string>, TakePart>(
  callback<Uint8Array | undefined, unknown>(optional(BYTES), NOTHING) as Codec<TakePart>,
  (target, call) => {
    const parts = new PassThrough().on('error', ignore);
    let writing: Promise<void> | undefined;
    call.onEnd((error) => parts.destroy(error));
    return async (part) => {
      writing ??= target(parts, new Stopper());
      if (part === undefined) parts.end();
      await (part === undefined
        ? writing
        : Promise.race([writing, new Promise((taken) => parts.write(part, taken))]));
    };
  },
  (take) => async (parts, stop) => {
    for await (const part of parts) await untilStopped(() => take(part), stop);
    await untilStopped(() => take(undefined), stop);
  },
);
