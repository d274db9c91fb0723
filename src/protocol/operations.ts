import {
  BLOCK_MODEL,
  BlockOp,
  readBlockOperation,
  writeBlockOperation,
  type BlockOperation,
  type BlockResults,
} from './blocks/operations.js';
import type { ByteReader } from './byte-reader.js';
import type { ByteWriter } from './byte-writer.js';
import type { FrameReader, FrameWriter, Payload } from './frame.js';
import {
  LOG_MODEL,
  readLogOperation,
  writeLogOperation,
  type LogOperation,
  type LogResults,
} from './logs/operations.js';
import {
  readRecordOperation,
  RECORD_MODEL,
  RecordOp,
  writeRecordOperation,
  type RecordOperation,
  type RecordResults,
} from './records/operations.js';
import {
  readTableOperation,
  TableOp,
  writeTableOperation,
  type TableOperation,
  type TableResults,
} from './tables/operations.js';

/** One step of a commit. `Data` is what holds its values: a payload when sent, a buffer when received. */
export type Operation<Data = Payload> =
  BlockOperation<Data> | TableOperation<Data> | LogOperation<Data> | RecordOperation<Data>;
export type ResultOf<Step extends Operation> = (BlockResults &
  TableResults &
  LogResults &
  RecordResults)[Step['type']];
export type Result = ResultOf<Operation>;

/** Operations, queries and logged effects all start with a type byte whose high half names the data model. */
export function modelOf(type: number): number {
  return type >>> 4;
}

/** Whether an operation is a condition, and changes nothing. */
export function onlyReads({ type }: Operation<unknown>): boolean {
  return type === BlockOp.Expect || type === TableOp.Expect || type === TableOp.ExpectBefore;
}

/** Whether an operation stores nothing. */
export function onlyRemoves(operation: Operation<unknown>): boolean {
  const { type } = operation;
  if (type === TableOp.Batch) return !operation.hasPuts;
  return type === BlockOp.Free || type === TableOp.Delete || type === RecordOp.Remove || onlyReads(operation);
}

export function writeOperation(frame: FrameWriter, operation: Operation): void {
  frame.u8(operation.type);
  const model = modelOf(operation.type);
  if (model === BLOCK_MODEL) writeBlockOperation(frame, operation as BlockOperation<Payload>);
  else if (model === LOG_MODEL) writeLogOperation(frame, operation as LogOperation<Payload>);
  else if (model === RECORD_MODEL) writeRecordOperation(frame, operation as RecordOperation<Payload>);
  else writeTableOperation(frame, operation as TableOperation<Payload>);
}

function readOperation(frame: FrameReader): Operation<Buffer> {
  const type = frame.u8();
  if (modelOf(type) === BLOCK_MODEL) return readBlockOperation(type, frame);
  if (modelOf(type) === RECORD_MODEL) return readRecordOperation(type, frame);
  return modelOf(type) === LOG_MODEL ? readLogOperation(type, frame) : readTableOperation(type, frame);
}

/** A count (u32), then that many operations. */
export function writeOperations(frame: FrameWriter, operations: readonly Operation[]): void {
  frame.u32(operations.length);
  for (const operation of operations) writeOperation(frame, operation);
}

/** Operations whose values may be views of their frame, which is kept until `letGo` is called. */
export interface ReceivedOperations {
  operations: readonly Operation<Buffer>[];
  frame: Pick<FrameReader, 'letGo'>;
}

export function readOperations(frame: FrameReader): ReceivedOperations {
  const operations: Operation<Buffer>[] = [];
  for (let count = frame.u32(); count > 0; count--) operations.push(readOperation(frame));
  frame.retain();
  return { operations, frame };
}

/** A result starts with one byte: the length of an ASCII string, or one of these. */
const NUMBER = 0;
const PLACE = 255;

export function writePlaceResult(results: ByteWriter, index: number, position: number): void {
  results.u8(PLACE);
  results.u32(index);
  results.u32(position);
}

export function writeNumberResult(results: ByteWriter, value: number): void {
  results.u8(NUMBER);
  results.u64(value);
}

/** A byte length (u32), then one result for each operation. */
export function readResults(reply: ByteReader): Result[] {
  const results: Result[] = [];
  for (let remaining = reply.u32(); remaining > 0;) {
    const length = reply.u8();
    if (length === NUMBER || length === PLACE) {
      results.push(length === NUMBER ? reply.u64() : { index: reply.u32(), position: reply.u32() });
      remaining -= 9;
    } else {
      const start = reply.skip(length);
      results.push(reply.buffer.toString('latin1', start, start + length));
      remaining -= 1 + length;
    }
  }
  return results;
}
