import type { BlockId } from '../../protocol/blocks/block-key.js';
import { BlockQuery, readSelection, type Span } from '../../protocol/blocks/queries.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { allocateAnswer, type FrameWriter } from '../../protocol/frame.js';
import { MAX_CALL_BYTES, MIB } from '../../protocol/limits.js';
import type { ChunkFile } from '../chunks/chunk-file.js';
import type { Layout } from '../chunks/layout.js';
import { Pacer } from '../pacer.js';
import type { Answer } from '../shard/model.js';
import type { FileSet } from './file-set.js';

/** A read of more than this takes turns with other requests. */
const MAX_BYTES_AT_ONCE = MIB;
/** What reading a block costs besides its bytes. */
const READ_BYTES = 2048;

export interface FoundBlock {
  chunks: ChunkFile;
  layout: Layout;
}

export function findBlock(files: FileSet, id: BlockId): FoundBlock | undefined {
  const file = files.byNumber.get(id.file);
  const layout = file?.index.find(id);
  return file === undefined || layout === undefined ? undefined : { chunks: file.chunks, layout };
}

export function spanBytes({ size }: Layout, { start, end }: Span): number {
  return Math.max(0, Math.min(end, size) - start);
}

export function checkReadBytes(bytes: number): void {
  if (bytes <= MAX_CALL_BYTES) return;
  const remedy = 'Use readStream, a range or fewer keys.';
  throw new ShardkeepError('TOO_LARGE', `A read returns at most 1 GiB, not ${bytes} bytes. ${remedy}`);
}

/** All blocks are looked up in one step, so the answer never shows half of a commit. */
export function answerQuery(files: FileSet, type: number, query: ByteReader, answer: Answer): void {
  const { ids, span } = readSelection(query);
  const blocks = ids.map((id) => findBlock(files, id));
  if (type === BlockQuery.Size) {
    answer.now((frame) => writeEach(frame, blocks, ({ layout }) => frame.u64(layout.size)));
    return;
  }

  answerReads(blocks, span, answer, ignore);
}

/** Answers with what `writeFirst` writes, then with the bytes of each block that is there. */
export function answerReads(
  blocks: readonly (FoundBlock | undefined)[],
  span: Span,
  answer: Answer,
  writeFirst: (frame: FrameWriter) => void,
): void {
  let bytes = 0;
  for (const block of blocks) if (block !== undefined) bytes += spanBytes(block.layout, span);
  checkReadBytes(bytes);
  if (bytes + (blocks.length - 1) * READ_BYTES > MAX_BYTES_AT_ONCE) {
    answer.later(readInTurns(blocks, span, writeFirst));
    return;
  }
  answer.now((frame) => {
    writeFirst(frame);
    writeEach(frame, blocks, ({ chunks, layout }) => {
      chunks.read(layout, span.start, frame.blankPayload(spanBytes(layout, span)));
    });
  });
}

async function readInTurns(
  blocks: readonly (FoundBlock | undefined)[],
  span: Span,
  writeFirst: (frame: FrameWriter) => void,
): Promise<(frame: FrameWriter) => void> {
  const releases = blocks.map((block) => block?.chunks.hold(block.layout));
  try {
    const pacer = new Pacer();
    const values: (Buffer | undefined)[] = [];
    for (const block of blocks) values.push(block && (await readInSlices(block, span, pacer)));
    return (frame) => {
      writeFirst(frame);
      writeEach(frame, values, (value) => frame.answer(value));
    };
  } finally {
    for (const release of releases) release?.();
  }
}

async function readInSlices({ chunks, layout }: FoundBlock, span: Span, pacer: Pacer): Promise<Buffer> {
  const length = spanBytes(layout, span);
  const value = allocateAnswer(length);
  for (let done = 0; done < length; done += MAX_BYTES_AT_ONCE) {
    const slice = value.subarray(done, done + MAX_BYTES_AT_ONCE);
    chunks.read(layout, span.start + done, slice);
    if (pacer.spend(slice.length + READ_BYTES)) await pacer.rest();
  }
  return value;
}

function writeEach<Item>(
  frame: FrameWriter,
  items: readonly (Item | undefined)[],
  write: (item: Item) => void,
): void {
  for (const item of items) {
    frame.u8(item === undefined ? 0 : 1);
    if (item !== undefined) write(item);
  }
}
