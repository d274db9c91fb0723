// What a facade imports from the engine. Everything else goes through the link.
import { endianness } from 'node:os';
import type { Engine } from '../coordinator/engine/engine.js';
import { PiscinaThreads } from '../coordinator/engine/piscina-threads.js';
import { newQuarantine, salvageFiles } from '../coordinator/engine/salvage.js';
import { startEngine } from '../coordinator/engine/start-up.js';
import type { Threads } from '../coordinator/engine/threads.js';
import { ShardkeepError } from '../protocol/errors.js';
import type { Link } from '../protocol/link/link.js';
import type { OpenOptions } from '../protocol/open-options.js';
import type { RecoveryReport, SalvageReport } from '../protocol/upkeep-api.js';
import { StepQueue } from './file-trees/step-queue.js';
import { StoreEndpoint } from './store-endpoint.js';

function realThreads(): Threads {
  if (endianness() === 'LE') return new PiscinaThreads();
  throw new ShardkeepError('INCOMPATIBLE', 'shardkeep runs on little-endian processors only.');
}

export async function openEngine(path: string, options: OpenOptions): Promise<Engine> {
  return startEngine(path, options, realThreads());
}

export async function openLink(path: string, options: OpenOptions): Promise<Link> {
  return new StoreEndpoint(await openEngine(path, options)).startUpkeep();
}

export async function recoverClosed(
  path: string,
  options: OpenOptions,
  threads = realThreads(),
): Promise<RecoveryReport> {
  const quarantine = newQuarantine(path);
  let salvaged: SalvageReport = { lost: [], lostPages: [], quarantinedFiles: [] };
  const engine = await startEngine(
    path,
    { ...options, createIfMissing: false },
    threads,
    async (crew, settings) => {
      salvaged = await salvageFiles(crew, settings, quarantine);
    },
  );
  const store = new StoreEndpoint(engine);
  try {
    return await store.upkeep.finishRecovery({ ...salvaged, quarantine });
  } finally {
    await store.close();
  }
}

/** The nearest folder so named among a directory's ancestors and their direct children. */
export async function findClosestMatch(start: string, name: string): Promise<string | undefined> {
  const threads = new PiscinaThreads();
  try {
    return await new StepQueue(threads.jobsAt()).run('closestMatch', { start, name });
  } finally {
    await threads.stop();
  }
}
