import test from 'ava';
import { BlockIndex } from '../../src/workers/blocks/block-index.ts';
import { IndexPage } from '../../src/workers/blocks/index-page.ts';
import { Random } from '../support/random.ts';

const CHUNK_SIZE = 4096;

function randomLayout(random) {
  const size = random.pick([0, 1, 5000, 65_536, 65_537, 900_000]);
  const chunks = Math.ceil(size / CHUNK_SIZE);
  const extents =
    chunks > 1 && random.chance(0.5)
      ? [random.word(), 1, random.word(), chunks - 1]
      : [random.word(), chunks];
  const checksums = Array.from({ length: Math.ceil(size / 65_536) }, () => random.word());
  return { size, extents: size === 0 ? [] : extents, checksums };
}

const plain = (layout) =>
  layout && {
    size: layout.size,
    extents: [...layout.extents],
    checksums: [...Uint32Array.from(layout.checksums)],
  };

test('the index agrees with a map, and a snapshot keeps what was there when it was taken', (t) => {
  const random = new Random(1);
  const index = new BlockIndex(CHUNK_SIZE);
  const expected = new Map();
  const snapshots = [];
  for (let step = 0; step < 20_000; step++) {
    const slot = random.below(random.pick([10, 3000]));
    if (expected.has(slot)) {
      const { id, layout } = expected.get(slot);
      t.is(index.find({ ...id, tagHigh: id.tagHigh ^ 1 }), undefined);
      t.deepEqual(plain(index.find(id)), layout);
      index.remove(slot);
      expected.delete(slot);
    } else {
      const entry = {
        id: { slot, tagHigh: random.word() | 0, tagLow: random.word() | 0 },
        layout: randomLayout(random),
      };
      index.add(entry.id, entry.layout);
      expected.set(slot, entry);
    }
    if (step % 2000 === 1999)
      snapshots.push([index.pages.map((page) => page?.snapshot()), [...expected.values()]]);
  }

  for (const [pages, entries] of snapshots) {
    const loaded = new BlockIndex(CHUNK_SIZE);
    loaded.pages.push(...pages.map((words) => words && new IndexPage(CHUNK_SIZE, ...words)));
    t.deepEqual(
      entries.map(({ id }) => plain(loaded.find(id))),
      entries.map(({ layout }) => layout),
    );
    t.is(
      loaded.pages.reduce((total, page) => total + (page?.liveRows ?? 0), 0),
      entries.length,
    );
  }
});

test('a block of more than 4 GiB keeps its length', (t) => {
  const index = new BlockIndex(CHUNK_SIZE);
  const id = { slot: 0, tagHigh: 1, tagLow: 2 };
  const layout = {
    size: 5 * 2 ** 30,
    extents: [7, 5 * 2 ** 18],
    checksums: Array.from({ length: 5 * 2 ** 14 }, (_, piece) => piece),
  };
  index.add(id, layout);
  t.deepEqual(plain(index.find(id)), layout);
});
