// Importing the package and opening a new store, beside the least that two threads cost.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { milliseconds, ratio, table } from '../format.ts';
import type { Context, Report, Runner } from '../runner.ts';

const PROCESSES = 7;

const SCRIPTS: Record<string, (path: string) => string> = {
  shardkeep: (path) => `
    const { open } = await import(${JSON.stringify(new URL('../../dist/index.js', import.meta.url))});
    const store = await open(${JSON.stringify(path)} + '/' + process.pid, { shards: 2 });
    const end = () => store.close();`,
  piscina: (path) => `
    const { Piscina } = await import(${JSON.stringify(import.meta.resolve('piscina'))});
    const options = { filename: ${JSON.stringify(join(path, 'empty.mjs'))}, execArgv: [], minThreads: 2, maxThreads: 2 };
    const pool = new Piscina(options);
    await Promise.all([pool.run(), pool.run()]);
    const end = () => pool.destroy();`,
};

export const scenarios = {
  start({ path, what }: Context & { what: string }) {
    writeFileSync(join(path, 'empty.mjs'), 'export default () => {};');
    const script = `
      const startedAt = performance.now();
      ${SCRIPTS[what](path)}
      console.log(performance.now() - startedAt);
      await end();`;
    const run = () =>
      Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }));
    return { ms: Array.from({ length: PROCESSES }, run).sort((a, b) => a - b)[PROCESSES >> 1] };
  },
};

export function run(runner: Runner): Report {
  const { shardkeep, piscina } = runner.compare('start', {
    shardkeep: { what: 'shardkeep' },
    piscina: { what: 'piscina' },
  });
  const row = [milliseconds(shardkeep.ms), milliseconds(piscina.ms), ratio(shardkeep.ms / piscina.ms)];
  return {
    markdown: table(
      ['Import, and open a new store', 'Import piscina, and start two empty threads', 'Ratio'],
      [row],
    ),
  };
}
