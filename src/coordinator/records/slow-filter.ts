import type { RecordQuery } from '../../protocol/link/record-reads.js';
import type { Test } from '../../protocol/records/filter.js';
import { packRecords } from '../../protocol/records/packed.js';
import { encodeTest } from '../../protocol/records/test-codec.js';
import type { Stop } from '../../protocol/stop.js';
import type { Row } from '../../protocol/tables/scans.js';
import type { Engine } from '../engine/engine.js';

const encoded = new WeakMap<Test, Buffer>();

/** Keeps the rows that pass. It tests them on a thread that the signal and `close` end. */
export async function filterOnThread(
  engine: Engine,
  rows: Row[],
  { test, signal, opener }: RecordQuery,
): Promise<Row[]> {
  if (rows.length === 0) return rows;
  const job = {
    test: encoded.get(test) ?? encodeTest(test),
    records: packRecords(rows.map(({ value }) => value)),
  };
  encoded.set(test, job.test);
  const run = (stop: Stop): Promise<ArrayLike<unknown>> => engine.runJob('testRecords', job, stop);
  const verdicts = await engine.calls.track((stop) => opener?.track(run, stop) ?? run(stop), signal);
  return rows.filter((_, index) => Boolean(verdicts[index]));
}
