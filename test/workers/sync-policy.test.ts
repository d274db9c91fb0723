import test from 'ava';
import { SyncPolicy } from '../../src/workers/shard/sync-policy.ts';

function calmPolicy() {
  const policy = new SyncPolicy();
  for (let group = 0; group < 32; group++) policy.noteSync(0.2);
  return policy;
}

test('only a small group, after a run of fast syncs with no read, may block the shard', (t) => {
  t.false(new SyncPolicy().mayBlock(100));
  t.true(calmPolicy().mayBlock(100));
  t.false(calmPolicy().mayBlock(100_000));
  for (const disturb of [(policy) => policy.noteRead(), (policy) => policy.noteSync(5)]) {
    const policy = calmPolicy();
    disturb(policy);
    policy.noteSync(0.2);
    t.false(policy.mayBlock(100));
  }
});
