import { clearTimeout, setTimeout } from 'node:timers';
import type { Stop } from '../../protocol/stop.js';
import { stoppable } from '../../protocol/until-stopped.js';
import type { Access, Place } from '../access.js';

const FIRST_PATIENCE_MS = 100;

/** The first places in several lines. */
export type Turns = readonly { line: Access; place: Place }[];

function enterAll(lines: readonly Access[]): Turns {
  return lines.map((line) => ({ line, place: line.enter() }));
}

export function leave(turns: Turns): void {
  for (const { place } of turns) place.leave();
}

/** `undefined` if it would have to wait. */
export function takeTurnsAtOnce(lines: readonly Access[]): Turns | undefined {
  return lines.every(({ isOpen }) => isOpen) ? enterAll(lines) : undefined;
}

/**
 * Waits until it is first in every line. It enters them all in one step, so two who do that cannot wait for each other.
 * Exclusive work in one line may take any time, or wait for a write in another. So it first lets that work pass,
 * and if more is ahead of it, it holds up the other lines only for a while, which doubles with each try.
 */
export async function takeTurns(lines: readonly Access[], stop: Stop): Promise<Turns> {
  for (let patienceMs = FIRST_PATIENCE_MS; ; patienceMs *= 2) {
    for (const line of lines.length > 1 ? lines : [])
      if (line.hasExclusive) await line.run('shared', () => Promise.resolve(), stop);
    const turns = enterAll(lines);
    const waits = turns.flatMap(({ place }) => place.turn ?? []);
    if (waits.length === 0) return turns;
    let timer: NodeJS.Timeout | undefined;
    const outcome = new Promise<boolean>((resolve) => {
      void Promise.all(waits).then(() => resolve(true));
      if (lines.length > 1 && lines.some(({ hasExclusive }) => hasExclusive))
        timer = setTimeout(resolve, patienceMs, false);
    });
    let isFirst: unknown = false;
    try {
      isFirst = await stoppable(outcome, stop);
      if (isFirst === true) return turns;
    } finally {
      clearTimeout(timer);
      if (isFirst !== true) leave(turns);
    }
  }
}

/** Turns that are held while a transaction's body runs. They lapse by themselves, since it may wait for a write behind them. */
export class Lease {
  hasLapsed = false;
  readonly #turns: Turns;
  readonly #timer: NodeJS.Timeout;

  constructor(turns: Turns, durationMs: number) {
    this.#turns = turns;
    this.#timer = setTimeout(() => {
      this.hasLapsed = true;
      leave(turns);
    }, durationMs);
  }

  /** Hands the turns over for good, if they cover these lines. Otherwise it ends. */
  redeem(lines: readonly Access[]): Turns | undefined {
    clearTimeout(this.#timer);
    if (!this.hasLapsed && lines.every((line) => this.#turns.some((turn) => turn.line === line)))
      return this.#turns;
    leave(this.#turns);
    return undefined;
  }

  end(): void {
    clearTimeout(this.#timer);
    leave(this.#turns);
  }
}
