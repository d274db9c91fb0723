import test from 'ava';
import { quickOrAll } from '../../support/run-size.ts';
import { runSharedHistory } from './history.ts';

const ROUNDS = 8;

for (let seed = 1; seed <= quickOrAll(2, 20); seed++) {
  test.serial(
    `random history ${seed} keeps every promise while clients and owners come, go and die`,
    async (t) => {
      t.true((await runSharedHistory(seed, ROUNDS)).tenures > 1);
    },
  );
}

test.serial('a seed repeats its history', async (t) => {
  t.deepEqual(await runSharedHistory(7, 3), await runSharedHistory(7, 3));
});
