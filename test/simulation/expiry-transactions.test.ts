// No write marks the expiry of a record, yet it has a place in the serial order.
import test from 'ava';
import { HOUR_MS, stopClock } from './clock.ts';
import { carryOn, stillWorld } from './scenes.ts';

/** One lease, which ends in an hour. No sweep removes it. */
async function scene(t) {
  const [clock, world] = [stopClock(t), await stillWorld()];
  const { store } = world;
  const leases = await store.collection('leases', { indexes: ['name'], expiry: { field: 'until' } });
  const notes = await store.keyspace('notes');
  await carryOn(world);
  const id = await leases.insert({ name: 'a', until: clock.inHours(1) });
  return { clock, store, leases, notes, id };
}

const SEES_LEASE = {
  get: async (leases, id) => (await leases.get(id)) !== undefined,
  find: async (leases) => (await leases.find({ name: 'a' })) !== undefined,
  'a search for fields': async (leases) =>
    (await leases.search({}, { fields: ['name'] }).toArray()).some((item) => Object.keys(item).length === 1),
  'a count of matches': async (leases) => (await leases.count({ name: 'a' })) === 1,
  'a count of all': async (leases) => (await leases.count()) === 1,
  delete: (leases, id) => leases.delete(id),
};

for (const [name, sees] of Object.entries(SEES_LEASE)) {
  for (const [waitMs, expected] of [
    [HOUR_MS - 1, [true]],
    [HOUR_MS, [true, false]],
  ]) {
    test.serial(`a write that rests on ${name} commits only in time, after ${waitMs} ms`, async (t) => {
      const { clock, store, leases, notes, id } = await scene(t);
      const [end, runs] = [clock.now + waitMs, []];
      await store.transaction(async (tx) => {
        runs.push(await sees(tx.use(leases), id));
        clock.now = end;
        await tx.use(notes).put('held', runs.at(-1));
      });
      t.deepEqual([runs, await notes.get('held')], [expected, expected.at(-1)]);
    });
  }
}

for (const name of ['get', 'find', 'a count of all']) {
  const sees = SEES_LEASE[name];

  for (const order of ['before', 'after']) {
    test.serial(`${name} never has a record ${order} reading what followed its expiry`, async (t) => {
      const { clock, store, leases, notes, id } = await scene(t);
      let runs = 0;
      const [hasLease, hasEnded] = await store.transaction(async (tx) => {
        const early = await sees(tx.use(leases), order === 'before' ? id : '999');
        if (runs++ === 0) {
          clock.now += HOUR_MS;
          await notes.put('ended', (await leases.count()) === 0);
        }
        const ended = (await tx.use(notes).get('ended')) === true;
        return [order === 'before' ? early : await sees(tx.use(leases), id), ended];
      });
      t.not(hasLease, hasEnded);
    });
  }

  test.serial(`${name} never lacks a record after missing what preceded its expiry`, async (t) => {
    const { clock, store, leases, notes, id } = await scene(t);
    let runs = 0;
    const [hasNote, hasLease] = await store.transaction(async (tx) => {
      const note = await tx.use(notes).get('held');
      if (runs++ === 0) {
        await notes.put('held', (await leases.count()) === 1);
        clock.now += HOUR_MS;
      }
      return [note === true, await sees(tx.use(leases), id)];
    });
    t.true(hasNote || hasLease);
  });
}
