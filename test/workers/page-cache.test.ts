import test from 'ava';
import { PageCache } from '../../src/workers/lsm/page-cache.ts';

test('the cache finds recent pages, and never one that the ring has overwritten', (t) => {
  const cache = new PageCache(100_000);
  const sizeOf = (page) => 500 + ((page * 7919) % 9000);
  let [hits, wrong] = [0, 0];
  for (let step = 0; step < 5000; step++) {
    const page = (Math.imul(step * step, 0x9e3779b1) >>> 16) % 40;
    const [file, position, size] = [1 + (page % 3), 2 ** 31 + 4096 * page, sizeOf(page)];
    let start = cache.find(file, position);
    if (start >= 0) {
      hits++;
    } else {
      start = cache.reserve(size);
      cache.bytes.fill(page, start, start + size);
      cache.keep(file, position, size);
    }
    if (cache.find(file, position) !== start) wrong++;
    if (!cache.bytes.subarray(start, start + size).equals(Buffer.alloc(size, page))) wrong++;
  }
  t.is(wrong, 0);
  t.true(hits > 1500 && hits < 4000, `${hits} hits`);
});
