import { BLOCK_MODEL } from '../../protocol/blocks/operations.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { FrameWriter } from '../../protocol/frame.js';
import { Request } from '../../protocol/messages.js';
import {
  modelOf,
  readResults,
  writeOperation,
  writeOperations,
  type Operation,
  type Result,
} from '../../protocol/operations.js';
import { isFramedPut, PutList } from './put-list.js';
import type { ShardClient } from './shard-client.js';
import type { Part } from './two-phase.js';

/** The answer to a commit of more changes than this is not worth polling for. */
const MAX_LONE_COUNT = 16;

const rest = new ByteWriter();

/**
 * A commit on one shard. While it is the last message of a frame that has not left, more operations
 * can join it: they then cost one request, one WAL record and one reply between them.
 */
export class ShardCommit {
  readonly results: Promise<Result[]>;
  readonly shard: ShardClient;
  readonly durable: boolean;
  bytes: number;
  count: number;
  /** Of the operations that may join. `undefined` if whole parts may. */
  readonly #type: number | undefined;
  #operations: number;
  /** Set while it is the last operation. */
  #puts: PutList | undefined;
  #lastResult: Promise<Result> | undefined;
  #frameNumber = -1;
  #countOffset = 0;
  #blocksEnd = 0;
  #endOffset = 0;

  /** One that `takes` parts gives its results in no useful order. */
  constructor(
    { shard, operations, bytes, count = operations.length }: Part,
    durable: boolean,
    takes?: 'parts',
  ) {
    this.shard = shard;
    this.durable = durable;
    this.bytes = bytes;
    this.count = count;
    this.#operations = operations.length;
    this.#type = takes === undefined ? operations[0].type : undefined;
    const write = (frame: FrameWriter): void => {
      frame.u8(durable ? 1 : 0);
      this.#countOffset = frame.length;
      if (takes === undefined) {
        writeOperations(frame, operations);
      } else {
        frame.u32(operations.length);
        this.#blocksEnd = frame.length;
        this.#insert(frame, operations);
      }
      this.#endOffset = frame.length;
      this.#frameNumber = shard.connection.framesSent;
    };
    this.results = shard.request(Request.Commit, write, readResults);
    if (count > MAX_LONE_COUNT) shard.connection.send(count - 1);
  }

  /** Of the operation that has joined last. */
  get lastResult(): Promise<Result> {
    if (this.#lastResult !== undefined) return this.#lastResult;
    const index = this.#operations - 1;
    return (this.#lastResult = this.results.then((results) => results[index]));
  }

  /** Only operations of one type join, so that on a full disk a write does not take a free down with it. */
  join(operation: Operation, bytes: number): boolean {
    if (operation.type !== this.#type || !this.#isLast) return false;
    const { frame } = this.shard.connection;
    if (isFramedPut(operation)) {
      if (this.#puts?.table !== operation.table) {
        this.#addOperations(1);
        this.#puts = new PutList(frame, operation.table);
      }
      this.#puts.add(operation);
    } else {
      this.#addOperations(1);
      writeOperation(frame, operation);
    }
    this.#grow(1, bytes);
    return true;
  }

  joinWhole(operations: readonly Operation[], bytes: number): boolean {
    if (this.#type !== undefined || !this.#isLast) return false;
    this.#addOperations(operations.length);
    this.#insert(this.shard.connection.frame, operations);
    this.#grow(operations.length, bytes);
    return true;
  }

  get #isLast(): boolean {
    const { framesSent, frame } = this.shard.connection;
    return framesSent === this.#frameNumber && frame.length === this.#endOffset;
  }

  /** The blocks of all parts go ahead of the rest, since a shard writes neighbours with one system call. */
  #insert(frame: FrameWriter, operations: readonly Operation[]): void {
    if (operations.some(isOfBlocks)) {
      rest.reset();
      rest.raw(frame.buffer.subarray(this.#blocksEnd, frame.length));
      frame.length = this.#blocksEnd;
      for (const operation of operations) if (isOfBlocks(operation)) writeOperation(frame, operation);
      this.#blocksEnd = frame.length;
      frame.raw(rest.view());
    }
    for (const operation of operations) if (!isOfBlocks(operation)) writeOperation(frame, operation);
  }

  #addOperations(count: number): void {
    this.#operations += count;
    this.#puts = this.#lastResult = undefined;
    this.shard.connection.frame.setU32(this.#countOffset, this.#operations);
  }

  #grow(count: number, bytes: number): void {
    const { connection } = this.shard;
    this.count += count;
    this.bytes += bytes;
    this.#endOffset = connection.frame.length;
    connection.send();
  }
}

function isOfBlocks({ type }: Operation): boolean {
  return modelOf(type) === BLOCK_MODEL;
}
