import test from 'ava';
import { Copier } from '../../src/workers/lsm/copier.ts';

test('a copier copies any length at any alignment, between buffers that change, and touches nothing else', (t) => {
  const filled = (bytes, step) => bytes.fill(Buffer.from(Array.from({ length: 251 }, (_, at) => at * step)));
  const sources = [
    filled(Buffer.alloc(700).subarray(3), 3),
    filled(Buffer.from(new SharedArrayBuffer(700), 5), 7),
  ];
  const targets = [Buffer.alloc(700).subarray(1), Buffer.alloc(700)];
  const copier = new Copier();
  for (let step = 0; step < 300 * 13; step++) {
    const [source, target] = [sources[Math.floor(step / 5) % 2], targets[Math.floor(step / 7) % 2]];
    const [length, start, offset] = [Math.floor(step / 13), step % 9, step % 11];
    const expected = Buffer.alloc(target.length);
    source.copy(expected, offset, start, start + length);
    copier.copy(source, start, start + length, target.fill(0), offset);
    t.true(target.equals(expected), `${length} bytes`);
  }
});
