import { basename, dirname } from 'node:path';
import { I_KNOW_WHAT_I_AM_DOING, ROOT } from '../../src/index.ts';
import { readTree } from '../support/tree-model.ts';
import { installTreeJobs } from './simulated-tree-disk.ts';
import { readVolume } from './tree-actor.ts';
import { DirectoryNode, FileNode } from './volume.ts';
import { World } from './world.ts';

/** Most of the time of a short life would go on writing the WAL ahead. */
export const SMALL_WAL = { keptWalBytes: 16_384 };
export const HOME = '/user/home/tree';

/** Writes files durably, as another program might have long ago. */
export function plant(volume, files) {
  const link = (path, node) => {
    const parent = volume.find(dirname(path)) ?? link(dirname(path), new DirectoryNode());
    parent.change({ link: basename(path), node });
    parent.persist(parent.pending);
    return node;
  };
  for (const [path, text] of Object.entries(files)) link(path, new FileNode()).replace(Buffer.from(text));
}

/** An open store beside a directory that is ready to be adopted. `/user/far` and `mounted` are other file systems. */
export async function treeWorld(seed, options = {}) {
  const world = new World(seed, { shards: 1, ...options }, SMALL_WAL);
  world.onStart = (process) => installTreeJobs(process, world.volume);
  world.volume.mounts = ['/user/far', `${HOME}/mounted`];
  plant(world.volume, {
    [`${HOME}/a/x.txt`]: 'first',
    [`${HOME}/a/sub/y.txt`]: 'second',
    [`${HOME}/b/x.txt`]: 'third',
    [`${HOME}/b/a/old.txt`]: 'fourth',
    [`${HOME}/mounted/z.txt`]: 'fifth',
    '/user/near/a/kept.txt': 'near',
    '/user/near/new/inner/x.txt': 'imported',
    '/user/far/a/kept.txt': 'far',
  });
  await world.reopen();
  return world;
}

export function openTree(world) {
  return world.store.fileTree('tree', world.hasTree ? {} : { directory: HOME });
}

export async function adopt(world) {
  const tree = await openTree(world);
  world.hasTree = true;
  return tree;
}

/** All that a user can see: what the tree says, and every file outside the store. */
export async function observe(world) {
  const tree = await openTree(world);
  return { directory: tree.directory, items: await readTree(tree), disk: readVolume(world.volume, '/user') };
}

const second = { name: 'x.txt', index: 1 };

/** `copies` marks a move between file systems, which may end with a whole copy in both places. */
export const CHANGES = {
  'creating a file': { act: (tree) => tree.create({ name: 'x.txt', index: 7 }) },
  'creating a folder': { act: (tree) => tree.create('c', 'a') },
  'a write': { act: (tree) => tree.write(second, 'new '.repeat(300)) },
  'a stream': { act: (tree) => tree.writeStream(second, [Buffer.from('new')]) },
  'a stream to another file system': { act: (tree) => tree.writeStream('z.txt', [Buffer.from('new')]) },
  'a rename': { act: (tree) => tree.rename('a', 'c') },
  'a move over a file': { act: (tree) => tree.move(second, 'a', { overwrite: true }) },
  'a move over a folder': { act: (tree) => tree.move('a', 'b', { overwrite: true }) },
  'a move to another file system': { act: (tree) => tree.move('sub', 'mounted'), copies: true },
  'a duplication': { act: (tree) => tree.duplicate('a', ROOT, 'c') },
  'deleting a file': { act: (tree) => tree.delete('x.txt') },
  'deleting a folder': { act: (tree) => tree.delete('a', { force: true }) },
  'an import': { act: (tree) => tree.import('/user/near/new', 'b') },
  'an export over a folder': { act: (tree) => tree.export('a', '/user/near', { overwrite: true }) },
  'an export by move': { act: (tree) => tree.export('a', '/user/near', { mode: 'move', overwrite: true }) },
  'an export by move to another file system': {
    act: (tree) => tree.export('a', '/user/far', { mode: 'move', overwrite: true }),
    copies: true,
  },
  'a migration': { act: (tree) => tree.migrate('/user/near') },
  'a migration to another file system': { act: (tree) => tree.migrate('/user/far'), copies: true },
};

export function drop(tree) {
  return tree.drop(I_KNOW_WHAT_I_AM_DOING);
}
