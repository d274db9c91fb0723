import test from 'ava';
import { Entry, Kind, LATEST } from '../../src/workers/lsm/entry.ts';
import { Window } from '../../src/workers/lsm/window.ts';
import { WriteBuffer } from '../../src/workers/lsm/write-buffer.ts';

/** Distinct keys in no order: short and long, with the lowest and highest bytes, and many the start of another. */
function scatteredKeys(count) {
  const keyOf = (number) => {
    const digits = ((Math.imul(number, 0x9e3779b1) >>> 0) % 4 ** (1 + (number % 11))).toString(4);
    const start = number % 7 === 0 ? 'long'.repeat(30) : '';
    return start + digits.replaceAll('0', '\0').replaceAll('3', '\xff');
  };
  return [...new Set(Array.from({ length: count }, (_, number) => keyOf(number)))];
}

function add(buffer, keys) {
  const entry = new Entry();
  for (const key of keys) {
    entry.key.setRaw(1, key);
    buffer.set(entry.setPayload(Kind.Value, Buffer.of(1)), entry.key.hash(), false);
  }
}

function keysOf(cursor, limit = Infinity) {
  const keys = [];
  for (let entry; keys.length < limit && (entry = cursor.next()) !== undefined;) keys.push(entry.key.raw);
  return keys;
}

const scan = (buffer, reverse = false, sequence = LATEST) =>
  keysOf(buffer.cursor(Buffer.of(reverse ? 2 : 1), { reverse, sequence, window: new Window() }));
const flush = (buffer) => buffer.contents([]);

test('a write buffer gives its keys in order, however reads fall between its writes', (t) => {
  const keys = scatteredKeys(80_000);
  for (const ends of [[0], [1, 2, 3, 13, 14], [100, 5000, 5001, 6000], [10_000, 19_000]]) {
    const buffer = new WriteBuffer();
    let start = 0;
    for (const end of [...ends, keys.length]) {
      add(buffer, keys.slice(start, end));
      const sorted = keys.slice(0, end).sort();
      t.is(keysOf(flush(buffer)).join(), sorted.join());
      t.is(scan(buffer).join(), sorted.join());
      t.is(scan(buffer, true).join(), sorted.reverse().join());
      start = end;
    }
  }
});

test('a scan in the middle of a flush disturbs neither', (t) => {
  const [buffer, keys] = [new WriteBuffer(), scatteredKeys(5000)];
  add(buffer, keys);
  const flushing = flush(buffer);
  const first = keysOf(flushing, 100);
  t.deepEqual(scan(buffer), keys.sort());
  t.deepEqual([...first, ...keysOf(flushing)], keys);
});

test('nothing is sorted before a reader needs it, and a flush sorts as it goes', (t) => {
  const [buffer, keys] = [new WriteBuffer(), scatteredKeys(80_000)];
  const { sequence } = buffer;
  let looks = 0;
  const keyStart = buffer.keyStart.bind(buffer);
  buffer.keyStart = (record) => (looks++, keyStart(record));
  add(buffer, keys);
  t.deepEqual(scan(buffer, false, sequence), []);
  t.true(looks < keys.length / 100);
  const flushing = flush(buffer);
  flushing.next();
  const looksForFirst = looks;
  keysOf(flushing);
  t.true(looksForFirst < looks / 4);
});
