// Runs random crash histories: `npm run soak -- [--minutes 1] [--crashes N] [--seed N] [--unshared]`.
// Each seed has a history of one opener, and without `--unshared` one of several.
import { parseArgs } from 'node:util';
import { runHistory } from './history.ts';
import { runSharedHistory } from './sharing/history.ts';

const CRASHES_PER_HISTORY = 20;
const SHARED_ROUNDS = 5;
const REPORT_EVERY_MS = 10_000;

const {
  values: { unshared, ...values },
} = parseArgs({
  options: {
    minutes: { type: 'string' },
    crashes: { type: 'string' },
    seed: { type: 'string' },
    unshared: { type: 'boolean' },
  },
});
for (const [name, value] of Object.entries(values)) {
  if (!(Number(value) >= 0)) throw new Error(`--${name} must be a number, got ${JSON.stringify(value)}.`);
}
const wantedCrashes = Number(values.crashes ?? Infinity);
const deadline = Date.now() + 60_000 * Number(values.minutes ?? (values.crashes ? Infinity : 1));
const firstSeed = Number(values.seed ?? Date.now() % 1e9);

let seed = firstSeed;
let [crashes, faults, deaths, takeovers] = [0, 0, 0, 0];
let reportedAt = Date.now();
// The simulator has no real timers, so a promise that never settles ends the process.
process.once('beforeExit', () => {
  if (process.exitCode === undefined) throw new Error(`Seed ${seed} hangs.`);
});
while (crashes < wantedCrashes && Date.now() < deadline) {
  const counts = await runHistory(seed, CRASHES_PER_HISTORY);
  crashes += counts.crashes;
  faults += counts.faults;
  const shared = unshared ? undefined : await runSharedHistory(seed, SHARED_ROUNDS);
  deaths += shared?.crashes ?? 0;
  takeovers += shared?.takeovers ?? 0;
  seed++;
  if (Date.now() - reportedAt < REPORT_EVERY_MS) continue;
  reportedAt = Date.now();
  console.log(`${crashes} crashes so far`);
}
console.log(
  `${crashes} crashes, ${faults} faults, and in shared stores ${deaths} deaths with ${takeovers} takeovers, seeds ${firstSeed} to ${seed - 1}: nothing lost, split, revived or leaked.`,
);
process.exitCode = 0;
