// Uses every kind of thread and every dependency of the package, however the caller has loaded it.
const assert = require('node:assert/strict');
const { mkdtempSync } = require('node:fs');
const { join } = require('node:path');

module.exports = async function exercise({ open, where, ShardkeepError }) {
  const directory = mkdtempSync(join(process.cwd(), 'data-'));
  const path = join(directory, 'store');
  const first = await open(path, { shards: 2 });
  const people = await first.collection('people', { indexes: ['age'] });
  const photo = await first.blocks.writeStream([new Uint8Array(2_000_000).fill(7)]);
  const note = await first.transaction(async (tx) => {
    await tx.use(people).insert({ name: 'Ann', age: 30, photo, since: new Date(0) });
    return tx.blocks.write('a note');
  });
  await first.blocks.free(await first.blocks.write('freed'));
  await first.dataFiles.compactAll();
  await people.save(join(directory, 'people.bin'), { format: 'binary' });
  const refusal = await open(path, { shards: 2 }).catch((error) => error);
  assert.ok(refusal instanceof ShardkeepError);
  assert.equal(refusal.code, 'LOCKED');
  await first.close();

  const second = await open(path, { shards: 2 });
  const copies = await second.collection('copies');
  assert.equal(await copies.load(join(directory, 'people.bin')), 1);
  const ann = await copies.find(where({ age: { $gt: 18 } }).and(({ name }) => name === 'Ann'));
  assert.equal(ann.since.getTime(), 0);
  const bytes = Buffer.concat(await second.blocks.readStream(ann.photo).toArray());
  assert.ok(bytes.equals(Buffer.alloc(2_000_000, 7)));
  await copies.save(join(directory, 'people.csv.gz'));
  assert.equal(await copies.load(join(directory, 'people.csv.gz')), 1);
  assert.equal(await copies.count({ age: 30 }), 2);
  const text = String(await second.blocks.read(note));
  await second.close();
  return text;
};
