// Usage: npm run bench [-- suite ...] [--row 4k] [--store lmdb] [--runs 3] [--seconds 2] [--directory path]
import { execSync } from 'node:child_process';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { cpus, totalmem, type } from 'node:os';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { format, resolveConfig } from 'prettier';
import { newerNode } from './newer-node.ts';
import { Runner, type Report } from './runner.ts';
import { GIB } from './values.ts';

const SUITES = [
  'blocks',
  'batches',
  'maintenance',
  'scale',
  'shards',
  'footprint',
  'file-trees',
  'keyspaces',
  'many-keys',
  'level',
  'opening',
  'busy-pool',
  'collections',
  'backend',
  'imports',
  'transactions',
  'logs',
  'sharing',
];
const MIN_PUBLISHED_RUNS = 3;
const here = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
const PAGE = here('../docs/performance.md');

function installPeers(): void {
  const installed = here('node_modules/.package-lock.json');
  if (existsSync(installed) && statSync(installed).mtimeMs >= statSync(here('package-lock.json')).mtimeMs)
    return;
  console.error('Installing the peers. better-sqlite3 may have to be compiled, which takes a minute or two.');
  const options = { cwd: here('.'), stdio: ['ignore', process.stderr, 'inherit'] };
  execSync('npm ci', options);
  const node = newerNode();
  if (node === undefined || node === process.execPath) return;
  // npm has left out the addon that does not suit this Node.
  const env = { ...process.env, PATH: `${dirname(node)}:${process.env.PATH}` };
  execSync('npm install --ignore-scripts --no-save', { ...options, env });
}

function describeMachine(): string {
  const { packages } = JSON.parse(readFileSync(here('package-lock.json'), 'utf8'));
  const peers = Object.keys(packages[''].dependencies).map(
    (name) => `${name} ${packages[`node_modules/${name}`].version}`,
  );
  const hardware = `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / GIB)} GiB of memory`;
  return `Measured on ${hardware}, ${type()}, Node ${process.versions.node}. Peers: ${peers.join(', ')}.`;
}

/** Replaces what stands between a section's markers. */
async function publish(section: string, { markdown, charts = {} }: Report): Promise<void> {
  const page = readFileSync(PAGE, 'utf8');
  const [start, end] = [`<!-- ${section} -->`, `<!-- /${section} -->`];
  if (!page.includes(start)) throw new Error(`${PAGE} has no ${start} marker.`);
  const updated = `${page.slice(0, page.indexOf(start))}${start}\n\n${markdown}\n\n${page.slice(page.indexOf(end))}`;
  writeFileSync(PAGE, await format(updated, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
  for (const [name, svg] of Object.entries(charts)) writeFileSync(here(`../docs/${name}`), svg);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    row: { type: 'string' },
    store: { type: 'string' },
    runs: { type: 'string', default: String(MIN_PUBLISHED_RUNS) },
    seconds: { type: 'string', default: '2' },
    directory: { type: 'string', default: here('data') },
  },
});
const settings = { ...values, runs: Number(values.runs), seconds: Number(values.seconds) };
const unknown = positionals.find((suite) => !SUITES.includes(suite));
if (unknown !== undefined)
  throw new Error(`There is no suite "${unknown}". Choose from ${SUITES.join(', ')}.`);
if (!(settings.runs >= 1 && settings.seconds > 0))
  throw new Error('--runs and --seconds must be positive numbers.');

const isPartial = settings.row !== undefined || settings.store !== undefined;
const everySuite = isPartial ? ['blocks'] : SUITES;
installPeers();
for (const suite of positionals.length > 0 ? positionals : everySuite) {
  const { run } = await import(`./suites/${suite}.ts`);
  const report: Report = run(new Runner(suite, settings));
  console.log(`\n## ${suite}\n\n${await format(report.markdown, { parser: 'markdown' })}`);
  if (isPartial || settings.runs < MIN_PUBLISHED_RUNS) continue;
  await publish(suite, report);
  await publish('machine', { markdown: describeMachine() });
}
