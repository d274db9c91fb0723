import type { Codec, Codecs } from './codecs.js';

/**
 * - `read`: safe to repeat.
 * - `iterate`: a read with several answers. It is repeated only if it has given nothing.
 * - `stage`: a write inside a transaction, which has no effect until the commit.
 * - `write`: an owner that leaves finishes it. If the owner dies, its outcome is unknown.
 * - `queued`: a write that a flush waits for only if the caller's end has accepted it.
 * - `append`: a write that is as durable as its log's options say.
 * - `longWrite`: a write that an owner who leaves stops.
 * - `work`: long work that changes nothing in the store, and is not repeated.
 */
export type Kind = 'read' | 'iterate' | 'stage' | 'write' | 'queued' | 'append' | 'longWrite' | 'work';

type Signature<Call> = Call extends (...args: infer Args) => infer Result
  ? [Kind, Codecs<Args>, Codec<Result extends AsyncGenerator<infer Batch> ? Batch : Awaited<Result>>]
  : never;

/** For each method of an interface: its kind, and the codecs of its arguments and its result. */
export type Signatures<Api> = { [Name in keyof Api]: Signature<Api[Name]> };
