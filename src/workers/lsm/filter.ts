// A Bloom filter. All the bits of one key lie in one line of the processor's cache. About 1% of absent keys pass.
const LINE_BYTES = 64;
const BITS_PER_KEY = 10;
const PROBES = 6;

function lineOf(hash: number, filterBytes: number): number {
  return ((hash >>> 1) % ((filterBytes / LINE_BYTES) | 0)) * LINE_BYTES;
}

/** The top 9 bits of each state name a bit of the line. */
function nextState(state: number): number {
  return (Math.imul(state, 0x9e3779b1) + 1) | 0;
}

export function isFilterSize(bytes: number): boolean {
  return bytes % LINE_BYTES === 0;
}

export function filterBytesFor(keys: number): number {
  return Math.ceil((keys * BITS_PER_KEY) / (8 * LINE_BYTES)) * LINE_BYTES;
}

export function keysFitting(filterBytes: number): number {
  return Math.floor((8 * filterBytes) / BITS_PER_KEY);
}

export function buildFilter(hashes: readonly number[]): Buffer {
  const filter = Buffer.alloc(filterBytesFor(hashes.length));
  for (const hash of hashes) addToFilter(filter, hash);
  return filter;
}

export function addToFilter(filter: Buffer, hash: number): void {
  const line = lineOf(hash, filter.length);
  for (let probe = 0, state = hash; probe < PROBES; probe++) {
    state = nextState(state);
    filter[line + (state >>> 26)] |= 1 << ((state >>> 23) & 7);
  }
}

export function mayHold(bytes: Buffer, start: number, filterBytes: number, hash: number): boolean {
  const line = start + lineOf(hash, filterBytes);
  for (let probe = 0, state = hash; probe < PROBES; probe++) {
    state = nextState(state);
    if ((bytes[line + (state >>> 26)] & (1 << ((state >>> 23) & 7))) === 0) return false;
  }
  return true;
}
