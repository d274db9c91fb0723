import type { Span } from '../../protocol/blocks/queries.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import { fullPath, type Place } from '../../protocol/file-trees/places.js';
import { changedMeanwhile } from '../../protocol/file-trees/refusals.js';
import { isSameVersion, type Status, type StepOutput } from '../../protocol/file-trees/steps.js';
import { MAX_CALL_BYTES, MIB } from '../../protocol/limits.js';
import type { FileReader } from '../../protocol/link/file-trees.js';
import type { Item } from './item.js';
import type { Tree } from './tree.js';
import type { Turns } from './turns.js';

const PART_BYTES = MIB;

function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function readPart(tree: Tree, item: Item, position: number, length: number): Promise<StepOutput<'readPart'>> {
  return tree.steps.run(
    'readPart',
    { place: tree.placeOf(item), position, length },
    Math.min(length, item.size),
  );
}

function checkSize(place: Place, { size }: Status): void {
  if (size <= MAX_CALL_BYTES) return;
  const message = `${fullPath(place)} has ${size} bytes, and one read returns at most 1 GiB. Use readStream.`;
  throw new ShardkeepError('TOO_LARGE', message);
}

export async function read(tree: Tree, id: ItemId): Promise<Buffer> {
  const item = tree.index.get(id, 'file');
  const first = await readPart(tree, item, 0, PART_BYTES);
  if (first.status.size <= PART_BYTES) return toBuffer(first.bytes);
  checkSize(tree.placeOf(item), first.status);
  const whole = Buffer.allocUnsafe(first.status.size);
  whole.set(first.bytes);
  for (let position = first.bytes.length; position < whole.length;) {
    const { bytes, status } = await readPart(tree, item, position, PART_BYTES);
    if (!isSameVersion(status, first.status) || bytes.length === 0) {
      // It has been replaced. One long step cannot be overtaken by another replacement.
      const again = await readPart(tree, item, 0, MAX_CALL_BYTES);
      checkSize(tree.placeOf(item), again.status);
      return toBuffer(again.bytes);
    }
    whole.set(bytes, position);
    position += bytes.length;
  }
  return whole;
}

export function openReader(turns: Turns, id: ItemId, { start, end }: Span): FileReader {
  const { tree } = turns;
  // The item, once it has been found, keeps up with renames.
  let [known, position] = [id, start];
  let version: Status | undefined;
  const readNext = async (): Promise<Buffer | null> => {
    const item = tree.index.get(known, 'file');
    known = item;
    const length = Math.max(0, Math.min(PART_BYTES, end - position));
    const { bytes, status } = await readPart(tree, item, position, length);
    if (!isSameVersion(status, (version ??= status))) throw changedMeanwhile(fullPath(tree.placeOf(item)));
    position += bytes.length;
    return bytes.length === 0 ? null : toBuffer(bytes);
  };
  return {
    nextPart: async () =>
      version !== undefined && position >= Math.min(end, version.size) ? null : turns.read(readNext),
  };
}
