import test from 'ava';
import { Ring } from '../../src/protocol/lanes/ring.ts';
import { Random } from '../support/random.ts';

function ringOf(capacityBytes) {
  const memory = Ring.allocate(capacityBytes);
  return { writer: new Ring(memory), reader: new Ring(memory) };
}

test('entries arrive in order, and stay intact until they are released in any order', (t) => {
  for (let seed = 0; seed < 50; seed++) {
    const random = new Random(seed);
    const { writer, reader } = ringOf(random.pick([64, 256, 4096]));
    const unread = [];
    const held = [];
    let checked = 0;
    for (let step = 0; step < 3000; step++) {
      const action = random.below(3);
      if (action === 0) {
        const bytes = random.bytes(random.below(random.pick([9, 50, 1000])));
        const fitsAnEmptyRing = bytes.length <= 48 && unread.length + held.length === 0;
        if (writer.write(bytes)) unread.push(bytes);
        else if (fitsAnEmptyRing) t.fail(`seed ${seed}: an empty ring refused ${bytes.length} bytes`);
      } else if (action === 1 && unread.length > 0) {
        held.push({ ...reader.read(), expected: unread.shift() });
      } else if (held.length > 0) {
        const [{ bytes, expected, release }] = held.splice(random.below(held.length), 1);
        if (!bytes.equals(expected)) t.fail(`seed ${seed}: an entry was overwritten`);
        release();
        checked++;
      }
      if (reader.readable !== unread.length > 0)
        t.fail(`seed ${seed}: the ring is wrong about being readable`);
    }
    t.true(checked > 50);
  }
});

test('a ring that has been emptied starts over, and so stays in the same memory', (t) => {
  const { writer, reader } = ringOf(4096);
  const offsets = new Set();
  for (let round = 0; round < 100; round++) {
    t.true(writer.write(Buffer.alloc(100)));
    const { bytes, release } = reader.read();
    offsets.add(bytes.byteOffset);
    release();
  }
  t.is(offsets.size, 1);
});

test('a detached end leaves its memory to the next ring', (t) => {
  const memory = Ring.allocate(256);
  const [oldWriter, oldReader] = [new Ring(memory), new Ring(memory)];
  for (const text of ['read', 'unread']) oldWriter.write(Buffer.from(text));
  const { release } = oldReader.read();
  for (const end of [oldWriter, oldReader]) end.detach();
  Ring.wipe(memory);

  const [writer, reader] = [new Ring(memory), new Ring(memory)];
  t.false(reader.readable);
  t.true(writer.write(Buffer.from('new')));
  const before = Buffer.from(new Uint8Array(memory));
  release();
  t.deepEqual([oldWriter.write(Buffer.from('old')), oldReader.readable], [false, false]);
  t.true(before.equals(new Uint8Array(memory)));
  t.is(reader.read().bytes.toString(), 'new');
});
