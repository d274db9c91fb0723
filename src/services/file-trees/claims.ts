/** The keys that a task needs. */
export interface Claim {
  exclusive: readonly string[];
  shared: readonly string[];
  /** It waits for these as for shared keys, and does not hold them. */
  after?: readonly string[];
}

interface Line {
  owner: Promise<void> | undefined;
  /** Those that came after the owner. */
  sharers: Set<Promise<void>>;
}

/** Runs tasks whose claims conflict in call order, and all others at once. */
export class Claims {
  readonly #lines = new Map<string, Line>();

  isFree(claim: Claim): boolean {
    return this.#lines.size === 0 || this.#ahead(claim).length === 0;
  }

  /** With nothing in its way, the task starts during the call. */
  async run<Value>(claim: Claim, task: () => Promise<Value>): Promise<Value> {
    const ahead = this.#ahead(claim);
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    for (const key of claim.shared) {
      const line = this.#lines.get(key) ?? { owner: undefined, sharers: new Set() };
      this.#lines.set(key, line);
      line.sharers.add(finished);
    }
    for (const key of claim.exclusive) this.#lines.set(key, { owner: finished, sharers: new Set() });
    try {
      if (ahead.length > 0) await Promise.all(ahead);
      return await task();
    } finally {
      for (const key of [...claim.exclusive, ...claim.shared]) this.#leave(key, finished);
      finish();
    }
  }

  #ahead({ exclusive, shared, after = [] }: Claim): Promise<void>[] {
    const owners = [...exclusive, ...shared, ...after].flatMap((key) => this.#lines.get(key)?.owner ?? []);
    return owners.concat(exclusive.flatMap((key) => [...(this.#lines.get(key)?.sharers ?? [])]));
  }

  #leave(key: string, task: Promise<void>): void {
    const line = this.#lines.get(key);
    if (line === undefined) return;
    if (line.owner === task) line.owner = undefined;
    line.sharers.delete(task);
    if (line.owner === undefined && line.sharers.size === 0) this.#lines.delete(key);
  }
}
