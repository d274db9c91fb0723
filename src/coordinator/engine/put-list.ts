import type { FrameWriter } from '../../protocol/frame.js';
import { writeOperation, type Operation } from '../../protocol/operations.js';
import { writeChangeHead } from '../../protocol/tables/batch.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { TableOp } from '../../protocol/tables/operations.js';
import type { Ttl } from '../../protocol/tables/ttl.js';

const NO_CHANGES = new Uint8Array(0);

export interface FramedPut {
  type: typeof TableOp.Put;
  table: number;
  key: RawKey;
  data: Uint8Array;
  ttlMs?: Ttl;
}

/** Whether it is a put whose value goes into the frame. */
export function isFramedPut(operation: Operation): operation is FramedPut {
  return operation.type === TableOp.Put && ArrayBuffer.isView(operation.data);
}

/** A `Batch` at the end of a frame, which grows there. Its puts share one result, and cost their shard no object. */
export class PutList {
  readonly table: number;
  readonly #frame: FrameWriter;
  readonly #start: number;

  constructor(frame: FrameWriter, table: number) {
    this.table = table;
    this.#frame = frame;
    writeOperation(frame, { type: TableOp.Batch, table, hasPuts: true, data: NO_CHANGES });
    this.#start = frame.length;
  }

  add({ key, data, ttlMs }: FramedPut): void {
    const frame = this.#frame;
    writeChangeHead(frame, key, data, ttlMs);
    frame.raw(data);
    frame.setU32(this.#start - 4, frame.length - this.#start);
  }
}
