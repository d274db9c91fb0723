// A client of a shared store beside an unshared store, and four writing processes beside the peers. It needs Linux.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { open, type Store } from '../../dist/index.js';
import { milliseconds, number, percent, ratio, table } from '../format.ts';
import { keyOf, openKeyspace } from '../keyed-stores.ts';
import { forEachNumber, measureWhile, until, WARM_UP_MS } from '../load.ts';
import type { actions } from '../member.ts';
import { orderOf } from '../record-stores.ts';
import type { Context, Figures, Report, Runner } from '../runner.ts';
import { checkValue, randomBelow, valueOf } from '../values.ts';

const SIZE = 100;
const COUNT = 200_000;
const CALLERS = 256;
const PROCESSES = 4;
const PEERS = ['lmdb', 'lmdb, overlapping sync', 'better-sqlite3'];

type Actions = typeof actions;

function startMember() {
  const child = fork(new URL('../member.ts', import.meta.url), { execArgv: ['--import=tsx'] });
  child.on('exit', (code) => code === 0 || child.killed || process.exit(1));
  async function ask<Name extends keyof Actions>(name: Name, ...args: Parameters<Actions[Name]>) {
    child.send([name, ...args]);
    const [[result]] = await once(child, 'message');
    if (name === 'close') child.disconnect();
    return result as Awaited<ReturnType<Actions[Name]>>;
  }
  return Object.assign(ask, { kill: () => (child.kill('SIGKILL'), once(child, 'exit')) });
}

const OPERATIONS: Record<string, (store: Store) => Promise<() => Promise<unknown>>> = {
  async 'Durable puts'(store) {
    const values = await store.keyspace<Buffer>('values', { values: 'bytes' });
    let next = 0;
    return () => values.put(keyOf(next), valueOf(next++, SIZE));
  },

  async Gets(store) {
    const values = await store.keyspace<Buffer>('values', { values: 'bytes' });
    await forEachNumber(COUNT, 4 * CALLERS, (number) => values.put(keyOf(number), valueOf(number, SIZE)));
    await values.compact();
    return () => {
      const number = randomBelow(COUNT);
      return values.get(keyOf(number)).then((value) => checkValue(number, SIZE, value));
    };
  },

  async 'Durable inserts'(store) {
    const orders = await store.collection('orders', { indexes: ['customer', 'status', 'placedAt'] });
    let next = 0;
    return () => orders.insert(orderOf(next++));
  },
};

export const scenarios = {
  async call({ path, seconds, operation, shared }: Context & { operation: string; shared: boolean }) {
    const owner = shared ? startMember() : undefined;
    await owner?.('own', path);
    const store = await open(path, { shared });
    const perform = await OPERATIONS[operation](store);
    await measureWhile(CALLERS, until(WARM_UP_MS), perform);

    let calls = 0;
    const [before, usage] = [await owner?.('times'), process.cpuUsage()];
    const load = await measureWhile(CALLERS, until(seconds * 1000), () => (calls++, perform()));
    const [{ user, system }, after] = [process.cpuUsage(usage), await owner?.('times')];
    const usOf = (part: 'coordinatorMs' | 'processMs'): number =>
      (((after?.[part] ?? 0) - (before?.[part] ?? 0)) * 1000) / calls;

    const lone = await measureWhile(1, until(seconds * 500), perform);
    await store.close();
    await owner?.('close');
    return {
      ...load,
      loneMs: lone.p50Ms,
      clientUs: (user + system) / calls,
      coordinatorUs: usOf('coordinatorMs'),
      shardsUs: usOf('processMs') - usOf('coordinatorMs'),
    };
  },

  /** With `shared`, a client outlives the owner. Otherwise the store that the owner leaves is opened anew. */
  async takeover({ path, shared }: Context & { shared: boolean }) {
    const owner = startMember();
    await owner('join', path, 'shardkeep', 0);
    const client = shared ? await openKeyspace(path, { shared }) : undefined;
    await owner('put', CALLERS, 1000);
    const killedAt = performance.now();
    await owner.kill();
    const values = client ?? (await openKeyspace(path));
    assert.equal((await values.get(keyOf(0)))?.length, SIZE);
    const ms = performance.now() - killedAt;
    await values.close();
    return { ms };
  },

  async processes({ path, seconds, store, callers }: Context & { store: string; callers: number }) {
    const members = Array.from({ length: PROCESSES }, startMember);
    for (const [place, ask] of members.entries()) await ask('join', path, store, place);
    await Promise.all(members.map((ask) => ask('put', callers, WARM_UP_MS)));
    const loads = await Promise.all(members.map((ask) => ask('put', callers, seconds * 1000)));
    for (const ask of members.reverse()) await ask('close');
    return {
      perSecond: loads.reduce((sum, { perSecond }) => sum + perSecond, 0),
      loopDelayP99Ms: Math.max(...loads.map(({ loopDelayP99Ms }) => loopDelayP99Ms)),
    };
  },
};

function costsOf({ clientUs, coordinatorUs, shardsUs }: Figures): string[] {
  const totalUs = clientUs + coordinatorUs + shardsUs;
  const ceiling = (cores: number): string => number(1e6 / Math.max(coordinatorUs, totalUs / cores));
  const times = [clientUs, coordinatorUs, shardsUs].map((us) => `${us.toFixed(1)} µs`);
  return [...times, percent(coordinatorUs / totalUs), ceiling(8), ceiling(32)];
}

function compareClient(runner: Runner): string[] {
  const results = Object.keys(OPERATIONS)
    .filter((operation) => operation.toLowerCase().includes(runner.settings.row ?? ''))
    .map((operation) => {
      const cases = { alone: { operation, shared: false }, client: { operation, shared: true } };
      const { alone, client } = runner.compare('call', cases);
      return { operation, alone, client };
    });
  return [
    table(
      [
        `${CALLERS} callers, a second`,
        'Unshared',
        'Client',
        'Ratio',
        'Lone p50, unshared',
        'Lone p50, client',
      ],
      results.map(({ operation, alone, client }) => [
        operation,
        number(alone.perSecond),
        number(client.perSecond),
        ratio(client.perSecond / alone.perSecond),
        milliseconds(alone.loneMs),
        milliseconds(client.loneMs),
      ]),
    ),
    table(
      [
        'CPU time of one',
        'Client',
        'Coordinator',
        'Shards',
        "Coordinator's share",
        '8 cores, estimated',
        '32 cores, estimated',
      ],
      results.map(({ operation, client }) => [operation, ...costsOf(client)]),
    ),
  ];
}

function compareProcesses(runner: Runner): string {
  const rows = [CALLERS / PROCESSES, 1].map((callers) => {
    const cases = Object.fromEntries(['shardkeep', ...PEERS].map((store) => [store, { store, callers }]));
    const { shardkeep, ...peers } = runner.compare('processes', cases);
    const lmdb = [peers[PEERS[0]], peers[PEERS[1]]].sort((a, b) => b.perSecond - a.perSecond)[0];
    const all = [shardkeep, lmdb, peers[PEERS[2]]];
    return [
      `${callers} in each`,
      number(shardkeep.perSecond),
      ...all.slice(1).map(({ perSecond }) => ratio(shardkeep.perSecond / perSecond)),
      all.map(({ loopDelayP99Ms }) => milliseconds(loopDelayP99Ms)).join(', '),
    ];
  });
  return table(
    [
      `Callers in ${PROCESSES} processes`,
      'Durable puts a second',
      '÷ lmdb',
      '÷ better-sqlite3',
      'Loop delay p99 of the three',
    ],
    rows,
  );
}

function compareTakeover(runner: Runner): string {
  const { alone, client } = runner.compare('takeover', {
    alone: { shared: false },
    client: { shared: true },
  });
  return `When the owner is killed after a second of puts, a client's next get is answered after ${milliseconds(client.ms)}. Opening the store anew for that get takes ${milliseconds(alone.ms)}.`;
}

export function run(runner: Runner): Report {
  const { row } = runner.settings;
  const tables = [
    ...(row === 'processes' ? [] : compareClient(runner)),
    ...(row === undefined || row === 'processes' ? [compareProcesses(runner), compareTakeover(runner)] : []),
  ];
  return { markdown: tables.join('\n\n') };
}
