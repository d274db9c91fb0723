export const HOUR_MS = 3_600_000;

/** The simulator's shards run on this thread, so they have this clock too. The test must be serial. */
export function stopClock(t) {
  const real = Date.now;
  const clock = { now: real(), inHours: (hours) => new Date(clock.now + hours * HOUR_MS) };
  Date.now = () => clock.now;
  t.teardown(() => (Date.now = real));
  return clock;
}
