import test from 'ava';
import { join } from 'node:path';
import { MIB, openStore } from '../support/stores.ts';
import { assertUpToDate, openTree, readFiles, stalledSource } from '../support/trees.ts';

for (const name of ['tree', 'inside']) {
  test.serial(
    `a backup during a stream to "${name}" has the old file, and opening it spares the stream`,
    async (t) => {
      const { store, directory, base } = await openTree(t, { 'x.txt': 'old' });
      await (await store.fileTree('inside')).import(join(directory, 'x.txt'));
      const tree = await store.fileTree(name);
      const text = 'x'.repeat(3 * MIB);
      const { source, stalled, finish } = stalledSource(text);
      const streaming = tree.writeStream('x.txt', source);
      await stalled;
      await store.backup(join(base, 'backup'));
      const copy = await (await openStore(t, {}, join(base, 'backup'))).fileTree(name);
      t.is(String(await copy.read('x.txt')), 'old');
      await assertUpToDate(t, copy);
      finish();
      await streaming;
      t.deepEqual(readFiles(tree.directory), { 'x.txt': text });
      if (name === 'inside') t.deepEqual(readFiles(copy.directory), { 'x.txt': 'old' });
    },
  );
}
