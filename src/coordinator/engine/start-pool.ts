import { createRequire } from 'node:module';
import type { Piscina } from 'piscina';
import { ignore, messageOf, ShardkeepError, systemCode, toShardkeepError } from '../../protocol/errors.js';

type PoolOptions = NonNullable<ConstructorParameters<typeof Piscina>[0]>;

const MISSING_MODULE_CODES = new Set(['MODULE_NOT_FOUND', 'ERR_MODULE_NOT_FOUND']);

/** An `import` would take piscina into a bundle, where it crashes on loading, before the cause can be named. */
function loadPiscina(): { Piscina: typeof Piscina } | { failure: unknown } {
  try {
    const require = createRequire(import.meta.url);
    return require('piscina') as { Piscina: typeof Piscina };
  } catch (failure) {
    return { failure };
  }
}

const piscina = loadPiscina();

/** Starts threads that run `src/<entry>`. */
export function startPool(
  entry: 'workers/shard-thread' | 'workers/job-thread' | 'sharing/keeper-thread',
  options: PoolOptions,
): Piscina {
  if ('failure' in piscina) throw missingWorkers(piscina.failure);
  const pool = new piscina.Piscina({
    // Threads run the compiled code even when this module is loaded from source.
    filename: new URL(`../../../dist/${entry}.js`, import.meta.url).href,
    // The application's loaders would slow every start, and a Worker refuses some flags outright.
    execArgv: [],
    // Otherwise an idle thread blocks, and its timers and ports stop with it.
    atomics: 'disabled',
    recordTiming: false,
    ...options,
  });
  // A thread's death reaches its callers through its port or its task.
  pool.on('error', ignore);
  return pool;
}

/** The error for a task that a pool could not run. */
export function explainThreadFailure(error: unknown): ShardkeepError {
  return MISSING_MODULE_CODES.has(systemCode(error) ?? '') ? missingWorkers(error) : toShardkeepError(error);
}

function missingWorkers(cause: unknown): ShardkeepError {
  return new ShardkeepError(
    'IO',
    'shardkeep cannot find the files of its worker threads. If it was bundled, mark it as external and ship it in ' +
      "node_modules (esbuild: --external:shardkeep; webpack: externals: { shardkeep: 'commonjs shardkeep' }; " +
      `Next.js: serverExternalPackages: ['shardkeep']). Otherwise reinstall it. Cause: ${messageOf(cause)}`,
    { cause },
  );
}
