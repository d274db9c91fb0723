import test from 'ava';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { openTree, readFiles } from '../support/trees.ts';

for (const way of ['tree/link', 'shortcut']) {
  test.serial(`a migration through a link in the tree, as ${way}, leaves it readable`, async (t) => {
    const { tree, directory, base, outside } = await openTree(t, { 'x.txt': 'mine' });
    symlinkSync(outside, join(directory, 'link'));
    symlinkSync(join(directory, 'link'), join(base, 'shortcut'));
    await tree.migrate(join(base, way));
    t.is(String(await tree.read('x.txt')), 'mine');
    t.is(readFiles(outside)['tree/x.txt'], 'mine');
  });
}

test.serial('an export through a link in the folder that it moves leaves no litter', async (t) => {
  const { tree, directory, outside } = await openTree(t, { 'a/x.txt': 'old' });
  await tree.export('a', outside);
  await tree.write('x.txt', 'new');
  symlinkSync(outside, join(directory, 'a/link'));
  await tree.export('a', join(directory, 'a/link'), { mode: 'move', overwrite: true });
  t.deepEqual(readFiles(outside), { a: null, 'a/link': `-> ${outside}`, 'a/x.txt': 'new' });
});

test.serial('a tree that was made through a link in another outlasts the link', async (t) => {
  const { store, tree, directory, base, outside } = await openTree(t);
  symlinkSync(outside, join(directory, 'link'));
  const other = await store.fileTree('other', { directory: join(directory, 'link/other') });
  await tree.migrate(join(base, 'elsewhere'));
  await other.create('x.txt');
  t.deepEqual(readFiles(outside), { other: null, 'other/x.txt': '' });
});
