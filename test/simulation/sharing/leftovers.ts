import assert from 'node:assert/strict';
import { Drafts } from '../../../src/workers/blocks/drafts.ts';
import { patch } from './patches.ts';

/** Looks under the facade for what a client that has gone may have left with the owner. */
export class Leftovers {
  /** `{ drafts, draft, process }`. One without bytes shows nowhere else. */
  #drafts = [];
  #world;

  constructor(world) {
    this.#world = world;
  }

  /** Returns a function that ends it. */
  watch() {
    const { obtain } = Drafts.prototype;
    const note = (drafts, draft) => this.#drafts.push({ drafts, draft, process: this.#world.process });
    function obtainAndNote(...args) {
      const draft = obtain.apply(this, args);
      note(this, draft);
      return draft;
    }
    return patch([Drafts.prototype, { obtain: obtainAndNote }]);
  }

  /** The store must be at rest, and no client may hold anything. */
  async check() {
    const { machine, store } = this.#world;
    const { owner, process } = machine.tenure;
    const { snapshots, pendingBytes } = await store.stats();
    assert.equal(snapshots.open, 0, 'a snapshot is left over');
    assert.equal(pendingBytes, 0, 'a write is left over');
    assert.equal(owner.openers, machine.clients.length, 'a session is left over');
    for (const { drafts, draft } of this.#drafts.splice(0).filter((noted) => noted.process === process))
      assert.equal(drafts.in(draft.file).length, 0, 'a draft is left over');
    for (const { name, kind } of await owner.link.list()) {
      const table = await tableOf(owner.link, name, kind);
      assert.ok(table?.access.isOpen ?? true, `a lock on ${name} is left over`);
      assert.ok(table?.watches.isIdle ?? true, `a transaction on ${name} is left over`);
    }
  }
}

async function tableOf(link, name, kind) {
  if (kind === 'keyspace') return link.keyspace(name, {});
  if (kind === 'collection') return (await link.collection(name, { indexes: [] })).records;
}
