import test from 'ava';
import fc from 'fast-check';
import { decodeKey, keyPrefix, writeBlockKey } from '../../src/protocol/blocks/block-key.ts';
import { ByteWriter } from '../../src/protocol/byte-writer.ts';

const word = fc.nat(2 ** 32 - 1);
const address = fc.record(
  { shard: fc.nat(63), file: fc.nat(999_999_999), slot: word, tagHigh: fc.integer(), tagLow: fc.integer() },
  { noNullPrototype: true },
);

function spell(block) {
  const writer = new ByteWriter();
  writeBlockKey(writer, keyPrefix(block.shard, block.file), block);
  return writer.view().toString('latin1', 1);
}

test('a key decodes to the address that it was spelt from', (t) => {
  fc.assert(
    fc.property(address, (block) => void t.deepEqual(decodeKey(spell(block)), block)),
    { seed: 1 },
  );
});

test('no address has a second spelling', (t) => {
  const edit = fc.tuple(
    fc.nat(40),
    fc.nat(1),
    fc.constantFrom('', '0', 'A', 'g', '-', ':', ' ', '+', '０', 'á'),
  );
  const property = fc.property(address, edit, (block, [position, removed, inserted]) => {
    const key = spell(block).slice(0, position) + inserted + spell(block).slice(position + removed);
    const decoded = decodeKey(key);
    return decoded === undefined || spell(decoded) === key;
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 5000 }));
});
