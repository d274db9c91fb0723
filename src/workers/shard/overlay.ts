import { KIB } from '../../protocol/limits.js';

const PAGE_BYTES = 16 * KIB;

interface Patch {
  position: number;
  bytes: Buffer;
}

/** Bytes that belong in a file and cannot be written to it yet. The WAL holds them too. */
export class Overlay {
  /** In the order in which they must be written. */
  readonly patches: Patch[] = [];
  end = 0;
  readonly #byPage = new Map<number, Patch[]>();

  add(bytes: Uint8Array, position: number): void {
    const patch = { position, bytes: Buffer.from(bytes) };
    this.patches.push(patch);
    this.end = Math.max(this.end, position + bytes.length);
    for (const page of pagesOf(position, bytes.length)) {
      if (this.#byPage.get(page)?.push(patch) === undefined) this.#byPage.set(page, [patch]);
    }
  }

  /** Corrects a read that has filled `count` bytes of `target`. Returns how many it has now. */
  correct(target: Uint8Array, position: number, count: number): number {
    const length = Math.max(count, Math.min(target.length, this.end - position));
    target.fill(0, count, length);
    for (const page of pagesOf(position, length)) {
      for (const patch of this.#byPage.get(page) ?? []) {
        const from = Math.max(position, patch.position, page * PAGE_BYTES);
        const to = Math.min(position + length, patch.position + patch.bytes.length, (page + 1) * PAGE_BYTES);
        if (from < to) patch.bytes.copy(target, from - position, from - patch.position, to - patch.position);
      }
    }
    return length;
  }
}

function* pagesOf(position: number, length: number): Generator<number> {
  for (let page = Math.floor(position / PAGE_BYTES); page * PAGE_BYTES < position + length; page++)
    yield page;
}
