import test from 'ava';
import { AS_CLIENT } from './as-client.ts';

const RUNS_ALL = process.env.TEST_ALL === '1';

/** Picks the size of a sweep: the first for `npm test`, the second for `npm run test:all`, except through a client. */
export function quickOrAll(quick, all) {
  return RUNS_ALL && !AS_CLIENT ? all : quick;
}

/** Declares a serial test that `npm test` skips and `npm run test:all` runs. */
export const slowTest = RUNS_ALL ? test.serial : test.serial.skip;

/** A sweep over I/O steps visits one in this many. It is prime, since sweeps vary their cases by `step % n`. */
export const STRIDE = quickOrAll(17, 1);
