import test from 'ava';
import { FileSet } from '../../src/workers/blocks/file-set.ts';

test('a data file takes no more blocks than its index can be loaded with', (t) => {
  const files = new FileSet({ file: () => ({}) }, 0, {
    family: 'blocks',
    chunkSize: 16,
    maxFileSize: 2 ** 40,
  });
  const first = files.choose(0);
  first.slots.allocate(2 ** 27);
  t.is(files.choose(0), first);
  first.slots.allocate(2 ** 27 - 1);
  t.is(files.choose(0).number, first.number + 1);
});

test('a data file that is gone still opens, however far below its cap its blocks were', (t) => {
  const file = { path: 'gone', checkHeader() {}, size: () => 0 };
  const files = new FileSet({ file: () => file }, 0, {
    family: 'blocks',
    chunkSize: 16,
    maxFileSize: 2 ** 33,
  });
  const data = files.obtain(1);
  data.index.add({ slot: 0, tagHigh: 1, tagLow: 1 }, { size: 1, extents: [2 ** 28 + 1, 1], checksums: [0] });
  data.rebuildFreeSpace(false, files.softCapChunks);
  t.is(data.usedChunks, 1);
});
