// A producer and a consumer on one log. The consumer stops half-way, and resumes after the store is reopened.
// Run: npx tsx examples/log-consumer.ts
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { closeOnSignals, open, type Log, type LogLocation, type Store } from 'shardkeep';

const READINGS = 1000;

interface Progress {
  after?: LogLocation;
  count: number;
  total: number;
}

async function produce(log: Log): Promise<void> {
  for (let value = 1; value <= READINGS; value++) await log.append(JSON.stringify({ value }));
}

/** The result and the location are saved together, so each reading counts exactly once, whenever the process ends. */
async function consume(store: Store, log: Log, stopAt: number): Promise<Progress> {
  const saved = await store.keyspace<Progress>('consumers');
  const progress = (await saved.get('totals')) ?? { count: 0, total: 0 };
  console.log(`Consuming from reading ${progress.count + 1}`);
  for await (const { location, data } of log.entries({ after: progress.after, follow: true })) {
    progress.total += JSON.parse(data.toString()).value;
    progress.after = location;
    if (++progress.count % 100 !== 0) continue;
    await saved.put('totals', progress);
    if (progress.count >= stopAt) break;
  }
  return progress;
}

async function withLog<Result>(
  path: string,
  use: (store: Store, log: Log) => Promise<Result>,
): Promise<Result> {
  const store = await open(path);
  closeOnSignals(store);
  try {
    return await use(store, await store.log('readings', { maxFileSize: 4096 }));
  } finally {
    await store.close();
  }
}

const path = await mkdtemp(join(tmpdir(), 'shardkeep-log-'));
await withLog(path, (store, log) => Promise.all([produce(log), consume(store, log, READINGS / 2)]));
await withLog(path, async (store, log) => {
  const { count, total, after } = await consume(store, log, READINGS);
  console.log(`${count} readings add up to ${total}`);

  // The files before the consumer's are no longer needed.
  log.enableOverwrite();
  const done = (await log.indexes()).filter(({ index }) => index < (after?.index ?? 0));
  for (const { index } of done) await log.dropIndex(index);
  console.log(`Dropped ${done.length} files`);
});
await rm(path, { recursive: true });
