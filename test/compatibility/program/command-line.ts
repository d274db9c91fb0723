// A program that was written against release 0.1.0, and uses every command and flag. It runs in an empty directory.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { open, parseBlockKey } from 'shardkeep';
import { has, same } from './expect.js';
import { damageEveryCopyOf } from './store.js';

const manifestPath = createRequire(import.meta.url).resolve('shardkeep/package.json');
const { bin, version } = JSON.parse(readFileSync(manifestPath, 'utf8'));

/** No argument has a space in it. Returns both outputs. */
function run(line: string, { input = '', exitCode = 0 } = {}): string {
  const command = [join(dirname(manifestPath), bin.shardkeep), ...line.split(' ')];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { input, encoding: 'utf8' });
  assert.equal(status, exitCode, `${line}: ${stderr}`);
  return stdout + stderr;
}

function useBlocksAndKeys(): string {
  writeFileSync('photo', 'precious');
  const key = run('put cli photo').trim();
  same(run(`get cli ${key}`), 'precious');
  has(JSON.parse(run('put cli - --json', { input: 'piped' })), { bytes: 5 });
  run('put cli -k settings --key theme --value {"dark":true} --encoding msgpack');
  has(JSON.parse(run('get cli -k settings theme --json')), { key: 'theme', value: { dark: true } });
  run('put cli --keyspace raw --key ff00 --hex', { input: 'bytes' });
  same(run('get cli --keyspace raw ff00 --hex'), 'bytes');
  return key;
}

function useCollections(): void {
  const input = '{"name":"ann","age":34}\n{"name":"bob","age":17}\n{"name":"cy","age":50}\n';
  run('import cli users --format ndjson --duplicates reject --index age --unique name', { input });
  same(run('query cli users {"age":{"$gte":18}} --count'), '2\n');
  has(JSON.parse(run('query cli users - --sort age:desc --skip 1 --limit 1 --ids', { input: '{}' })), {
    id: '1',
    item: { name: 'ann', age: 34 },
  });
  same(run('export cli users --format ndjson'), input);
  run('export cli users users.bin');
  has(JSON.parse(run('import cli users users.bin --json', { exitCode: 7 })).error, { code: 'DUPLICATE' });
}

async function useLogs(): Promise<void> {
  const store = await open('cli');
  const log = await store.log('events');
  for (const item of ['one', 'two', 'six']) await log.append(item);
  assert.match(run('info cli --lock-timeout 10', { exitCode: 4 }), /^shardkeep: LOCKED: /);
  await store.close();
  same(run('tail cli events -n 1'), '0:6+3 six\n');
  has(JSON.parse(run('tail cli events --items 1 --json')), {
    location: { index: 0, position: 6, size: 3 },
    data: 'six',
  });
  same(run('tail cli events --after 0:0+3'), '0:3+3 two\n0:6+3 six\n');
}

function keepUp(key: string): void {
  const { path, options, shards, dataFiles, names } = JSON.parse(run('info cli --json'));
  same([path, shards.length, options.chunkSize], [resolve('cli'), options.shards, 4096]);
  has(dataFiles[0], { freeBytes: 0 });
  has(names.at(-1), { name: 'users', kind: 'collection', count: 3 });
  has(JSON.parse(run('compact cli --json')), { reclaimedBytes: 0, usedBytes: 8192, freeBytes: 0 });
  run(`compact cli ${parseBlockKey(key).dataFileId}`);
  has(JSON.parse(run('backup cli cli-backup --json')), { destination: resolve('cli-backup') });
  has(JSON.parse(run('verify cli-backup --json')), { ok: true, problems: [] });

  damageEveryCopyOf('precious', 'cli');
  run('verify cli', { exitCode: 5 });
  has(JSON.parse(run('recover cli --json', { exitCode: 6 })).lost[0], { key });
  run(`get cli ${key}`, { exitCode: 3 });
}

same(run('--version'), `${version}\n`);
assert.match(run('--help'), /Usage: shardkeep/);
const key = useBlocksAndKeys();
useCollections();
await useLogs();
keepUp(key);
console.log('The command line works.');
