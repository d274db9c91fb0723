import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { below, randomChange, readTree, textsOf, TreeModel } from '../support/tree-model.ts';
import { isRefusal } from './refusal.ts';
import { installTreeJobs } from './simulated-tree-disk.ts';
import { DirectoryNode } from './volume.ts';

/** Everything under a directory, temporary files too: by path, a file's text, or null for a folder. */
export function readVolume(volume, directory, folder = '', texts = new Map()) {
  for (const name of volume.list(`${directory}/${folder}`)) {
    const path = below(folder, name);
    const isFolder = volume.get(`${directory}/${path}`) instanceof DirectoryNode;
    texts.set(path, isFolder ? null : String(volume.read(`${directory}/${path}`)));
    if (isFolder) readVolume(volume, directory, path, texts);
  }
  return texts;
}

/** Makes one change at a time to a tree of its own, which after a crash must be exactly as before it or as after. */
export class TreeActor {
  busy = false;
  /** Whether a change of owner may cut off the call in flight. */
  isAtLongWork = false;
  #isRefused = false;
  #random;
  #volume;
  #state = new TreeModel();
  #next;

  constructor(random, volume) {
    this.#random = random;
    this.#volume = volume;
  }

  /** Each new process needs this before it opens the store. */
  install(process) {
    installTreeJobs(process, this.#volume);
  }

  async act(store) {
    this.busy = true;
    this.#next = this.#state.clone();
    const { title, call, refusal, result } = randomChange(this.#random, this.#next);
    const tree = await store.fileTree('tree');
    this.isAtLongWork = /^(write|duplicate)/.test(title);
    const refused = (error) => {
      if (error.code === refusal) return refusal;
      this.#isRefused = isRefusal(error);
      throw error;
    };
    assert.deepEqual(await call(tree).catch(refused), refusal ?? result, title);
    this.#state = this.#next;
    this.busy = false;
  }

  /** Also right after `act` has failed in a process that lives on. Returns whether the change in flight happened. */
  async checkRecovered(store) {
    const tree = await store.fileTree('tree');
    const found = await readTree(tree);
    const happened = this.busy && !this.#isRefused && isDeepStrictEqual(found, this.#next.items);
    if (!happened) assert.deepEqual(found, this.#state.items, 'a change to the tree was lost or was split');
    // A change sweeps up what a fault has left.
    const { added, removed, modified } = await tree.scan({ policy: 'detectOnly' });
    assert.deepEqual([...added, ...removed, ...modified], [], 'the index of the tree differs from the disk');
    assert.deepEqual(readVolume(this.#volume, tree.directory), textsOf(found), 'the tree has left litter');
    this.#state = new TreeModel(found);
    this.#isRefused = false;
    this.busy = false;
    return happened;
  }
}
