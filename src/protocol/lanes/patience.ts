const MAX_SKIPPED = 256;

/** Decides whether to poll for an answer. Each time that polling fails, it is tried half as often. */
export class Patience {
  readonly #budgetMs: number;
  #backOff = 0;
  #toSkip = 0;

  constructor(budgetMs: number) {
    this.#budgetMs = budgetMs;
  }

  /** The time until which to poll; 0 for not at all. */
  begin(): number {
    if (this.#toSkip === 0 && this.#budgetMs > 0) return performance.now() + this.#budgetMs;
    this.#toSkip = Math.max(0, this.#toSkip - 1);
    return 0;
  }

  succeeded(): void {
    this.#backOff = 0;
  }

  failed(): void {
    this.#toSkip = this.#backOff;
    this.#backOff = Math.min(2 * this.#backOff + 1, MAX_SKIPPED);
  }
}
