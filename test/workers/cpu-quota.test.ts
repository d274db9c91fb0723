import test from 'ava';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { defaultOptions } from '../../src/protocol/open-options.ts';
import { cpuQuota } from '../../src/workers/disk/cpu-quota.ts';
import { nodeDisk } from '../../src/workers/disk/node-disk.ts';
import { StoreDirectory } from '../../src/workers/store/store-directory.ts';
import { temporaryDirectory } from '../support/stores.ts';

const version1 = (quota) => ({ 'cpu/cpu.cfs_quota_us': `${quota}\n`, 'cpu/cpu.cfs_period_us': '100000\n' });

const CASES = [
  ['no cgroups', '', {}, Infinity],
  ['no limit', '0::/\n', { 'cpu.max': 'max 100000\n' }, Infinity],
  ['a limit at the top', '0::/\n', { 'cpu.max': '250000 100000\n' }, 2.5],
  ["an ancestor's lower limit", '0::/a/b\n', { 'a/cpu.max': '3000 1000\n', 'a/b/cpu.max': '4000 1000\n' }, 3],
  ['a cgroup outside the namespace', '0::/../../a\n', { 'cpu.max': '2000 1000\n' }, 2],
  [
    'version 1, under a name that leads nowhere',
    '4:cpuset:/\n3:cpu,cpuacct:/docker/1\n',
    version1(50000),
    0.5,
  ],
  ['version 1 with no limit', '1:cpu:/\n0::/\n', version1(-1), Infinity],
  ['nonsense', '0::/\n', { 'cpu.max': '\0 x' }, Infinity],
];

for (const [title, cgroup, files, cores] of CASES) {
  test(`the CPU quota with ${title}`, (t) => {
    const root = temporaryDirectory(t);
    const limits = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
    for (const [name, text] of [['proc/self/cgroup', cgroup], ...limits]) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), text);
    }
    t.is(cpuQuota(root), cores);
  });
}

test('the quota lowers only the default number of shards', async (t) => {
  async function claim(requested, cores) {
    const path = temporaryDirectory(t);
    const initial = { ...defaultOptions(), shards: 8 };
    const directory = new StoreDirectory(nodeDisk, path);
    const request = { ...initial, path, initial, requested, salvages: false };
    const { status, shards, manifest } = await directory.claim(request, () => cores);
    await directory.release();
    return [status, shards ?? manifest.shards];
  }
  t.deepEqual(await claim({}, 3.5), ['resize', 3]);
  t.deepEqual(await claim({}, 0.5), ['resize', 2]);
  t.deepEqual(await claim({}, Infinity), ['new', 8]);
  t.deepEqual(await claim({ shards: 8 }, 1), ['new', 8]);
});
