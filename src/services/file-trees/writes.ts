import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { describeId, type ItemId } from '../../protocol/file-trees/ids.js';
import { MIB } from '../../protocol/limits.js';
import type { PartSource } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { copy, survey } from './bulk.js';
import { sweep } from './healing.js';
import { beside, newIntent, type Intent, type Spot } from './intent.js';
import { pathOf, type Item } from './item.js';
import type { Tree } from './tree.js';
import type { Turns } from './turns.js';
import { recordIntent, withIntent } from './with-intent.js';

const PART_BYTES = MIB;

/** Copies the caller's bytes during the call. Each part has a buffer of its own, since all of one is sent. */
export async function write(turns: Turns, id: ItemId, bytes: Uint8Array): Promise<void> {
  const { tree } = turns;
  const { backlog } = tree.engine.coordinator;
  const { length } = bytes;
  backlog.check(length, 1);
  const parts = Array.from(
    { length: Math.max(1, Math.ceil(length / PART_BYTES)) },
    (_, part) => new Uint8Array(bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES)),
  );
  const shard = tree.index.tables.shard.index;
  backlog.add(shard, length, 1);
  try {
    await turns.change({ items: [id] }, () => replaceWithParts(tree, tree.index.get(id, 'file'), parts));
  } finally {
    backlog.remove(shard, length, 1);
  }
}

function replaceWithParts(tree: Tree, item: Item, parts: Uint8Array[]): Promise<void> {
  const target = { path: pathOf(item) };
  const spot = beside(target);
  return withIntent(tree, newIntent({ target, litter: [spot] }), async () => {
    const staged = tree.place(spot);
    let position = 0;
    for (const bytes of parts.slice(0, -1)) {
      await tree.steps.run('writePart', { place: staged, position, bytes }, bytes.length);
      position += bytes.length;
    }
    const last = { position, bytes: parts[parts.length - 1] };
    const stamp = await tree.steps.run(
      'replace',
      { staged, target: tree.place(target), last },
      last.bytes.length,
    );
    tree.index.restamp(item, stamp ?? refuseMountPoint(item));
  });
}

/** The bytes gather in the tree's own directory, since the file's folder may move before the source ends. */
export function writeStream(turns: Turns, id: ItemId, source: PartSource, signal?: Stop): Promise<number> {
  const { tree } = turns;
  const intent = newIntent({
    litter: [beside({ path: '' })],
    storeId: tree.engine.settings.manifest.storeId,
  });
  return turns.stream(id, signal, async ({ inTurn, afterwards }, stop) => {
    try {
      const number = await inTurn(async () => {
        const item = tree.index.get(id, 'file');
        tree.streaming.add(intent.key);
        await recordIntent(tree, intent);
        return item.number;
      });
      const place = tree.place(intent.litter[0]);
      let position = 0;
      for await (const part of source(PART_BYTES, stop)) {
        await tree.steps.run('writePart', { place, position, bytes: new Uint8Array(part) }, part.length);
        position += part.length;
      }
      await inTurn(() => replaceWithFile(tree, sameItem(tree, id, number), intent.litter[0]));
      return position;
    } finally {
      if (tree.streaming.delete(intent.key))
        await afterwards(() => endStream(tree, intent)).catch(() => tree.markStale());
    }
  });
}

function sameItem(tree: Tree, id: ItemId, number: number): Item {
  const item = tree.index.find(id);
  if (item?.number === number) return item;
  throw new ShardkeepError('CONFLICT', `${describeId(id)} was removed while a stream was writing to it.`);
}

function replaceWithFile(tree: Tree, item: Item, gathered: Spot): Promise<void> {
  const { steps } = tree;
  const spot = beside({ path: pathOf(item) });
  const [staged, target] = [tree.place(gathered), tree.place({ path: pathOf(item) })];
  return withIntent(tree, newIntent({ target: { path: pathOf(item) }, litter: [spot] }), async () => {
    let stamp = await steps.run('replace', { staged, target });
    if (stamp === undefined) {
      // Another file system is mounted inside the tree.
      await copy(steps, await survey(steps, staged, undefined), tree.place(spot), undefined, ignore);
      stamp = await steps.run('replace', { staged: tree.place(spot), target });
    }
    tree.index.restamp(item, stamp ?? refuseMountPoint(item));
  });
}

async function endStream(tree: Tree, intent: Intent): Promise<void> {
  await sweep(tree, intent);
  await tree.index.tables.save();
}

function refuseMountPoint(item: Item): never {
  throw new ShardkeepError('IO', `${pathOf(item)} is a mount point, so it cannot be replaced atomically.`);
}
