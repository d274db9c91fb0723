import { copy } from './keys.js';

/** Between these lengths, a loop over words is the fastest copy. */
const MIN_BYTES = 16;
const MAX_BYTES = 256;

const NO_VIEW = new DataView(new ArrayBuffer(0));

function viewOf({ buffer, byteOffset, length }: Buffer): DataView {
  return new DataView(buffer, byteOffset, length);
}

/** For many short copies between the same two buffers. A call into Node would need a new view for each. */
export class Copier {
  #source: Buffer | undefined;
  #target: Buffer | undefined;
  #from: DataView = NO_VIEW;
  #to: DataView = NO_VIEW;

  copy(source: Buffer, start: number, end: number, target: Buffer, offset: number): void {
    if (end - start < MIN_BYTES || end - start > MAX_BYTES || !this.#repeats(source, target)) {
      copy(source, start, end, target, offset);
      return;
    }
    const from = this.#from;
    const to = this.#to;
    const shift = offset - start;
    const last = end - 4;
    for (let at = start; at < last; at += 4) to.setInt32(at + shift, from.getInt32(at, true), true);
    to.setInt32(last + shift, from.getInt32(last, true), true);
  }

  /** The views are made at the second copy, since some sources are used only once. */
  #repeats(source: Buffer, target: Buffer): boolean {
    if (source !== this.#source || target !== this.#target) {
      this.#source = source;
      this.#target = target;
      this.#from = this.#to = NO_VIEW;
      return false;
    }
    if (this.#from === NO_VIEW) {
      this.#from = viewOf(source);
      this.#to = viewOf(target);
    }
    return true;
  }
}
