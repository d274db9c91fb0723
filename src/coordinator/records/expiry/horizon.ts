import { ignore } from '../../../protocol/errors.js';
import type { Fence } from '../../engine/fence.js';

/** How early the Dates of a collection may be. Until that time has expired, nothing has, and nobody needs to look. */
export class Horizon {
  /** No record in a commit that may still be under way has an earlier Date. */
  earliestSent = Infinity;
  onEarlier: () => void = ignore;
  #earliest = -Infinity;
  #fence: Fence | undefined;

  /** No record has an earlier Date, whether it is stored or on its way. A reload may bring back ones that were removed. */
  get earliest(): number {
    return this.#fence?.isOutdated === false ? this.#earliest : -Infinity;
  }

  /** Comes in a write's turn, before it is sent. */
  note(time: number): void {
    this.earliestSent = Math.min(this.earliestSent, time);
    if (time >= this.#earliest) return;
    this.#earliest = time;
    this.onEarlier();
  }

  /** Takes what a search behind this fence has found, while no write was under way. */
  set(earliest: number, fence: Fence): void {
    this.#earliest = earliest;
    this.earliestSent = Infinity;
    this.#fence = fence;
  }

  forget(): void {
    this.#fence = undefined;
    this.onEarlier();
  }
}
