import test from 'ava';
import { Entry, Kind } from '../../src/workers/lsm/entry.ts';
import { Key, sharedBytes } from '../../src/workers/lsm/keys.ts';
import { PageBuilder } from '../../src/workers/lsm/page-builder.ts';
import { PageReader } from '../../src/workers/lsm/page-reader.ts';

/** Every text of up to four of three letters, and some whose lengths take two bytes. */
const SHORT = Array.from({ length: 256 }, (_, number) => number.toString(4)).filter(
  (key) => !key.includes('0'),
);
const CANDIDATES = [...SHORT, ...SHORT.slice(0, 20).map((key) => '2'.repeat(200) + key)].sort();
const KEYS = CANDIDATES.filter((_, index) => index % 3 !== 0 && index < CANDIDATES.length - 2);
const valueOf = (key) => key.repeat([0, 1, 20, 2000][KEYS.indexOf(key) % 4]);

function openPage() {
  const [builder, entry, last] = [new PageBuilder(), new Entry(), new Key()];
  for (const text of KEYS) {
    const key = entry.key.setRaw(1, text);
    entry.setPayload(Kind.Value, Buffer.from(valueOf(text)));
    builder.add(entry, sharedBytes(key.bytes, key.length, last.bytes, last.length));
    last.setRaw(1, text);
  }
  const page = builder.finish();
  return new PageReader().open(page, 0, page.length);
}

test('a seek finds the first key that is not less, and steps go both ways from there', (t) => {
  const reader = openPage();
  for (const sought of CANDIDATES) {
    const { bytes, length } = new Key().setRaw(1, sought);
    let index = KEYS.filter((key) => key < sought).length;
    const isAtIndex = (isFound) =>
      isFound
        ? reader.entry.key.raw === KEYS[index] && reader.entry.payload.toString() === valueOf(KEYS[index])
        : KEYS[index] === undefined;
    t.true(isAtIndex(reader.seek(bytes, length)), sought);
    for (const step of [-1, -1, 1, -1, ...Array(20).fill(-1), 1, 1]) {
      if ((index += step) < 0) {
        t.false(reader.previous());
        break;
      }
      t.true(isAtIndex(step > 0 ? reader.next() : reader.previous()), sought);
    }
  }
});
