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
