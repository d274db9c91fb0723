// Any thread may get the next part of a dump, so no compressor lasts from one to the next. Each part is deflated
// alone and ends on a whole byte, and together they make one gzip member, which is all that some readers take.
import { constants, deflateRawSync } from 'node:zlib';
import { checksum } from '../disk/checksum.js';

/** The signature, deflate, no name or time, and an unknown system. */
const HEADER = Buffer.from('1f8b08000000000000ff', 'hex');

/** Of all that has been compressed. */
export interface GzipState {
  checksum: number;
  bytes: number;
}

export function gzipPart(
  state: GzipState,
  bytes: Buffer,
  { isFirst, isLast }: { isFirst: boolean; isLast: boolean },
): Buffer {
  state.checksum = checksum(bytes, state.checksum);
  state.bytes += bytes.length;
  const pieces = [
    deflateRawSync(bytes, { finishFlush: isLast ? constants.Z_FINISH : constants.Z_SYNC_FLUSH }),
  ];
  if (isFirst) pieces.unshift(HEADER);
  if (isLast) {
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(state.checksum);
    trailer.writeUInt32LE(state.bytes % 2 ** 32, 4);
    pieces.push(trailer);
  }
  return Buffer.concat(pieces);
}
