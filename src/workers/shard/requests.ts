import { Malformed } from '../../protocol/byte-reader.js';
import type { Connection } from '../../protocol/connection.js';
import type { FrameReader, FrameWriter } from '../../protocol/frame.js';
import { NO_ID, Request, Status, writeError, type RequestKind } from '../../protocol/messages.js';
import { readNumbers } from '../../protocol/number-list.js';
import { readOperations } from '../../protocol/operations.js';
import type { Answer } from './model.js';
import type { Reply, Vote } from './participant.js';
import type { Shard } from './shard.js';

/** The way back for one request. */
export class Response implements Answer {
  readonly #connection: Connection;
  readonly #id: number;

  constructor(connection: Connection, id: number) {
    this.#connection = connection;
    this.#id = id;
  }

  now(write: (frame: FrameWriter) => void): void {
    const { frame } = this.#connection;
    const start = frame.length;
    const attachments = frame.attachments.length;
    try {
      frame.u32(this.#id);
      frame.u8(Status.Ok);
      write(frame);
    } catch (error) {
      // What was read so far has not passed its checksums.
      frame.length = start;
      frame.attachments.length = attachments;
      this.fail(error);
      return;
    }
    this.#connection.send();
  }

  later(pending: Promise<(frame: FrameWriter) => void>): void {
    pending.then(
      (write) => this.now(write),
      (error: unknown) => this.fail(error),
    );
  }

  fail(error: unknown): void {
    const { frame } = this.#connection;
    frame.u32(this.#id);
    frame.u8(Status.Failed);
    writeError(frame, error);
    this.#connection.send();
  }

  replyWith<Value>(write: (frame: FrameWriter, value: Value) => void): Reply<Value> {
    return {
      resolve: (value) => this.now((frame) => write(frame, value)),
      reject: (error) => this.fail(error),
    };
  }
}

/** Takes each request as it comes. One that has to wait does so out of the way, and holds up no other. */
export function handleFrame(shard: Shard, connection: Connection, frame: FrameReader): void {
  while (!frame.done) {
    const kind = frame.u8() as RequestKind;
    const id = frame.u32();
    const response = new Response(connection, id);
    try {
      handleRequest(shard, kind, frame, response);
    } catch (error) {
      // Nobody can tell where the next request starts. The thread's end settles them all, and it restarts.
      if (error instanceof Malformed) throw error;
      if (id !== NO_ID) response.fail(error);
    }
  }
}

/** Every case reads all its fields before it does anything that can fail. */
function handleRequest(shard: Shard, kind: RequestKind, frame: FrameReader, response: Response): void {
  const { participant } = shard;
  switch (kind) {
    case Request.Query: {
      const type = frame.u8();
      shard.journal.syncPolicy.noteRead();
      shard.state.models.of(type).query(type, frame, response);
      break;
    }
    case Request.Commit: {
      const durable = frame.u8() === 1;
      participant.commit(readOperations(frame), durable, response.replyWith(writeResults));
      break;
    }
    case Request.Prepare:
      participant.prepare(
        frame.u64(),
        readNumbers(frame),
        readOperations(frame),
        response.replyWith(writeVote),
      );
      break;
    case Request.Publish:
      participant.publish(frame.u64(), readNumbers(frame), response.replyWith(writeNothing));
      break;
    case Request.Abort:
      participant.abort(frame.u64());
      break;
    case Request.Strand:
      participant.strand(frame.u64());
      break;
    case Request.Forget:
      participant.forget(frame.u64());
      break;
    default:
      throw new Malformed(`a request has the unknown kind ${String(kind satisfies never)}`);
  }
}

function writeResults(frame: FrameWriter, results: Buffer): void {
  frame.bytes(results);
}

function writeVote(frame: FrameWriter, { group, results }: Vote): void {
  frame.u64(group);
  writeResults(frame, results);
}

function writeNothing(): void {
  // The status is the whole answer.
}
