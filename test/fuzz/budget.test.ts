import test from 'ava';
import { ByteReader } from '../../src/protocol/byte-reader.ts';
import { RunAllocator } from '../../src/workers/chunks/run-allocator.ts';
import { withinBudget } from './budget.ts';
import { settled, worldWith } from './specimen.ts';

const BUDGET = { maxBytes: 1000, maxSteps: 1000 };

test.serial('the budget catches a huge allocation, even one whose failure is swallowed', async (t) => {
  for (const allocate of [
    () => Buffer.allocUnsafe(1001),
    () => new Array(1e6),
    () => new RunAllocator().extendTo(2 ** 32 - 1),
  ]) {
    await t.throwsAsync(
      withinBudget(BUDGET, () => Promise.allSettled([Promise.resolve().then(allocate)])),
      { message: /allocated/ },
    );
  }
  t.is(await withinBudget(BUDGET, () => Buffer.alloc(1000).length), 1000);
});

test.serial('the budget catches an endless loop, and a promise that never settles', async (t) => {
  const loop = () => {
    for (const reader = new ByteReader(Buffer.alloc(1)); !reader.done;) reader.skip(0);
  };
  await t.throwsAsync(withinBudget(BUDGET, loop), { message: /steps/ });
  await t.throwsAsync(settled(worldWith([]).start(), new Promise(() => {})), { message: /never settles/ });
});
