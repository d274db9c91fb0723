import test from 'ava';
import { KeyOwners, NOBODY } from '../../src/workers/shard/key-owners.ts';

test('the owners of keys agree with a Map, as the table fills, grows and empties', (t) => {
  const [owners, model] = [new KeyOwners(), new Map()];
  let state = 1;
  const below = (limit) => (state = (state * 48_271) % 0x7fffffff) % limit;
  for (const keyCount of [500, 200_000, 500]) {
    let mismatches = 0;
    for (let step = 0; step < 300_000; step++) {
      const [key, owner] = [below(keyCount) - 250, 1 + below(2)];
      if (owners.get(key) !== (model.get(key) ?? NOBODY)) mismatches++;
      if (below(2) === 0) {
        if (owners.replace(key, owner) !== (model.get(key) ?? NOBODY)) mismatches++;
        model.set(key, owner);
      } else {
        owners.release(key, owner);
        if (model.get(key) === owner) model.delete(key);
      }
    }
    t.is(mismatches, 0);
    for (const [key, owner] of model) owners.release(key, owner);
    t.true([...model.keys()].every((key) => owners.get(key) === NOBODY));
    model.clear();
  }
});
