import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { slowTest } from '../support/run-size.ts';
import { diskBytes, filesUnder, openStore, writeAll } from '../support/stores.ts';
import { assertFailure, ESCAPED, HOSTILE, prepare, shardkeep } from './shell.ts';

function flipBit(file, position) {
  const bytes = readFileSync(file);
  bytes[position] ^= 1;
  writeFileSync(file, bytes);
}

slowTest('info lists every kind of name', async (t) => {
  const { path } = await prepare(t, async (store) => {
    await (await store.keyspace(HOSTILE, { values: 'json' })).put('k', 1);
    await (await store.collection('c')).insertMany([1, 2]);
    await (await store.log('l')).append('12345');
    await (await store.fileTree('t')).create('a.txt');
    await store.blocks.write('x');
  });
  const [{ text }, json] = await Promise.all([
    shardkeep(t, ['info', path]),
    shardkeep(t, ['--json', 'info', path]),
  ]);
  t.true(text.includes(`\n${ESCAPED}  keyspace    1 utf8 key with json values\n`), text);
  t.like(JSON.parse(json.text), {
    path,
    options: { chunkSize: 4096 },
    dataFiles: [{ usedBytes: 4096, freeBytes: 0 }],
    names: [
      { name: HOSTILE, kind: 'keyspace', count: 1, keys: 'utf8', values: 'json' },
      { name: 'c', kind: 'collection', count: 2 },
      { name: 'l', kind: 'log', bytes: 5 },
      { name: 't', kind: 'fileTree', count: 1 },
    ],
  });
});

slowTest('verify finds damage, and recover says by its exit code whether anything was lost', async (t) => {
  const { path, key } = await prepare(t, async (store) => ({ key: await store.blocks.write('precious') }));
  const checkpoint = join(path, 'shard-0/checkpoint');
  flipBit(checkpoint, 60);
  const refused = await shardkeep(t, ['verify', path, '--json']);
  t.like(
    { ...refused, ...JSON.parse(refused.errors) },
    { code: 5, text: '', error: { code: 'CORRUPTED', file: checkpoint } },
  );
  const harmless = await shardkeep(t, ['recover', path]);
  t.regex(harmless.text, /^Set aside: .*checkpoint\nRecovered\. Nothing was lost\.\n$/);
  t.is(harmless.code, 0);

  flipBit(
    filesUnder(path).find((file) => /store\/shard-\d+\/blocks-/.test(file)),
    4096,
  );
  const [found, read] = await Promise.all([shardkeep(t, ['verify', path]), shardkeep(t, ['get', path, key])]);
  t.regex(found.text, new RegExp(`^${key}: .*blocks-.*\nChecked .* and found 1 problem\\.\n$`));
  t.is(found.code, 5);
  assertFailure(t, read, 5, /blocks-.* is damaged/);
  const lossy = await shardkeep(t, ['recover', path, '--json']);
  t.like({ ...lossy, ...JSON.parse(lossy.text) }, { code: 6, lost: [{ key }] });
  const after = await shardkeep(t, ['verify', path, '--json']);
  t.like({ ...after, ...JSON.parse(after.text) }, { code: 0, ok: true, errors: '' });
});

slowTest('compact gives space back, and a backup opens and is never written over', async (t) => {
  const { directory, path, keys } = await prepare(t, async (store) => {
    const keys = await writeAll(
      store,
      Array.from({ length: 20 }, (_, n) => Buffer.alloc(4096, n)),
    );
    await store.blocks.batch({ frees: keys.slice(0, 10) });
    return { keys };
  });
  const before = diskBytes(path, /blocks-/);
  const { reclaimedBytes } = JSON.parse((await shardkeep(t, ['compact', path, '--json'])).text);
  t.is(reclaimedBytes, 10 * 4096);
  t.true(diskBytes(path, /blocks-/) <= before - reclaimedBytes);
  assertFailure(t, await shardkeep(t, ['compact', path, '0-9']), 3, /no data file 0-9/);

  const backup = join(directory, 'backup');
  t.like(await shardkeep(t, ['backup', path, backup]), {
    code: 0,
    text: `Backed up to ${backup}.\n`,
    errors: '',
  });
  assertFailure(t, await shardkeep(t, ['backup', path, backup]), 7, /backup/);
  t.deepEqual(await (await openStore(t, {}, backup)).blocks.read(keys[19]), Buffer.alloc(4096, 19));
});

slowTest('a store that is open elsewhere is refused, or waited for', async (t) => {
  const store = await openStore(t);
  const waiting = ['info', 'recover'].map((name) =>
    shardkeep(t, [name, store.path, '--lock-timeout', '60000']),
  );
  assertFailure(t, await shardkeep(t, ['info', store.path]), 4, /LOCKED.*shared: true.*--lock-timeout/);
  assertFailure(t, await shardkeep(t, ['recover', store.path, '--lock-timeout', '300']), 4, /LOCKED/);
  await store.close();
  t.like(await Promise.all(waiting), [{ code: 0 }, { code: 0 }]);
});
