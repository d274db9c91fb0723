// Runs upload-service.ts in several processes, on one port and one store.
// Usage: npx tsx examples/upload-cluster.ts [directory] [port]
// SIGHUP restarts the workers one by one, and loses no request. SIGTERM lets them answer what they have, and stops.
import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const WORKERS = 2;

function startWorker(): Promise<Worker> {
  return new Promise((resolve, reject) => {
    const worker = cluster.fork();
    worker.once('listening', () => resolve(worker));
    worker.once('exit', () => reject(new Error('A worker has failed to start.')));
  });
}

/** The worker answers the requests that it has, and closes the store. If it was the owner, another takes over. */
async function stopWorker(worker: Worker): Promise<void> {
  if (!worker.isDead()) await once(worker.disconnect(), 'exit');
}

async function restart(): Promise<void> {
  for (const [index, old] of workers.entries()) {
    workers[index] = await startWorker();
    await stopWorker(old);
  }
  console.log('Restarted');
}

cluster.setupPrimary({ exec: fileURLToPath(new URL('upload-service.ts', import.meta.url)) });
const workers = await Promise.all(Array.from({ length: WORKERS }, startWorker));

// Each signal waits for the one before it.
let turn: Promise<unknown> = Promise.resolve();
function onSignal(signal: NodeJS.Signals, action: () => Promise<unknown>): void {
  process.on(signal, () => {
    // If a new worker does not start, the old ones go on serving.
    turn = turn.then(action).catch((error: Error) => console.error(error.message));
  });
}
onSignal('SIGHUP', restart);
onSignal('SIGTERM', () => Promise.all(workers.map(stopWorker)));
console.log(`Started. To restart the workers: kill -HUP ${process.pid}`);
