import test from 'ava';
import { quickOrAll } from '../../support/run-size.ts';
import { checkSharedSerialOrder } from './serial-order.ts';

for (let seed = 1; seed <= quickOrAll(2, 12); seed++) {
  test.serial(`the calls of clients that come, go and die have a serial order, seed ${seed}`, async (t) => {
    t.true((await checkSharedSerialOrder(seed, 20)).done > 60);
  });
}
