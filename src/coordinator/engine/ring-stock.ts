// V8 does not count shared memory, so nothing prompts it to collect the rings of a closed store. The next one uses them.
import { Ring } from '../../protocol/lanes/ring.js';
import { MIB } from '../../protocol/limits.js';

// A ring's pages take memory only once a burst has reached them.
const REQUEST_RING_BYTES = 16 * MIB;
const REPLY_RING_BYTES = 4 * MIB;

export interface Rings {
  requests: SharedArrayBuffer;
  replies: SharedArrayBuffer;
}

const spare: WeakRef<Rings>[] = [];

export function takeRings(): Rings {
  while (spare.length > 0) {
    const rings = spare.pop()?.deref();
    if (rings !== undefined) return rings;
  }
  return { requests: Ring.allocate(REQUEST_RING_BYTES), replies: Ring.allocate(REPLY_RING_BYTES) };
}

/** No thread may touch them any more. */
export function returnRings(rings: Rings): void {
  Ring.wipe(rings.requests);
  Ring.wipe(rings.replies);
  spare.push(new WeakRef(rings));
}
