// What the openers of a shared store and its owner say to each other. A frame is a length (u32) and whole messages,
// each of which starts with its type.
import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { GIB, KIB } from '../../protocol/limits.js';

/** It changes with any message, method or codec, and with how a facade encodes what it sends. */
export const WIRE_VERSION = 1;

export const LENGTH_BYTES = 4;
/** Enough for 1 GiB of values with their keys. */
export const MAX_FRAME_BYTES = 1.5 * GIB;
/** The limit until the other side has said who it is. */
export const MAX_EARLY_FRAME_BYTES = KIB;

/** The first message in both directions, in every version. The version (u32) follows. */
export const GREETING = 0x53;

export const ToOwner = {
  /** Its id, its method (u8), the handle that it is made on, the snapshot or transaction that it is in, and its arguments. */
  Call: 1,
  /** The id of an iteration whose next batch is wanted. */
  More: 2,
  /** The id of a call that should stop. It is still answered. */
  Cancel: 3,
  /** The id of a question, and the callback's result after its length (u32). */
  Return: 4,
  /** The id of a question whose callback has thrown. */
  Throw: 5,
  Pong: 6,
} as const;

export const ToClient = {
  /** The store is open. Its id follows. */
  Ready: 1,
  /** A call's id and its result. For an iteration, that is the last batch. */
  Answer: 2,
  /** The same, for a write that is not durable yet. */
  BufferedAnswer: 3,
  /** An iteration's id, and a batch that is not the last. */
  Batch: 4,
  /** A call's id and its error. */
  Failure: 5,
  /** The id of a call that the end of the session has stopped. It has changed nothing. */
  Interruption: 6,
  /** A call's id, the number of one of its callbacks, the question's id or 0 if no reply is wanted, and the argument. */
  Ask: 7,
  /** An event's number (u8) and its arguments. */
  Event: 8,
  Ping: 9,
  /** The last message. No call that is still unanswered has begun. A byte says whether all writes are durable. */
  Farewell: 10,
} as const;

/** Reads a greeting, and returns the other side's version. */
export function readGreeting(frame: ByteReader): number {
  if (frame.u8() !== GREETING) throw new Malformed('a connection does not start with a greeting');
  return frame.u32();
}

/** For a snapshot, an iteration or other long work. */
export function ownerReplaced(): ShardkeepError {
  return new ShardkeepError(
    'CONFLICT',
    'This was cut off, and has changed nothing: the owner of the shared store has closed or died, or has given up waiting for this thread. Start it again.',
  );
}
