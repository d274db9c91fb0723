import test from 'ava';
import { crc32 } from 'node:zlib';
import { checksum } from '../../src/workers/disk/checksum.ts';
import { Random } from '../support/random.ts';

test('checksums are CRC-32 at every size, whole or continued, in shared memory too', (t) => {
  t.is(checksum(Buffer.from('123456789')), 0xcbf43926);
  const shared = Buffer.from(new SharedArrayBuffer(100_000));
  shared.set(new Random(1).bytes(shared.length));
  for (const length of [1, 255, 256, 257, 4096, 99_997]) {
    const bytes = shared.subarray(3, 3 + length);
    for (const cut of [0, 1, length >> 1, length]) {
      t.is(checksum(bytes.subarray(cut), checksum(bytes.subarray(0, cut))), crc32(bytes));
    }
  }
});
