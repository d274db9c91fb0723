import { aborted, ShardkeepError } from '../../protocol/errors.js';
import type { RecordQuery } from '../../protocol/link/record-reads.js';
import type { Modification, Revised } from '../../protocol/link/record-writes.js';
import { encodeTest } from '../../protocol/records/test-codec.js';
import { Place } from '../access.js';
import { Chain } from './chain.js';
import { explainFailure } from './commits.js';
import { awaitTurn, findFew, MAX_FEW_ROWS, type Few } from './guess.js';
import type { RecordSet } from './record-set.js';
import { reviseInTurn, revisionFor } from './revisions.js';

const MAX_ROUND_CALLS = 1024;
/** A round may end early, so it starts with few searches at once, and then makes ever more. */
const FIRST_SEARCHES = 4;
const SEARCH_GROWTH = 4;

/** By the id of a query. `undefined` if its search has failed. */
type Searches = Map<string, Few | undefined>;

/** An update that waits in a run. */
class Call {
  readonly modification: Modification;
  readonly resolve: (revised: Revised) => void;
  readonly reject: (error: unknown) => void;
  /** Until a round takes it, or its signal ends it. */
  isWaiting = true;
  #id: string | undefined;

  constructor(modification: Modification, resolve: Call['resolve'], reject: Call['reject']) {
    this.modification = modification;
    this.resolve = resolve;
    this.reject = reject;
    const { signal } = modification.query;
    if (signal?.aborted === true) this.#onAbort();
    else signal?.addEventListener('abort', this.#onAbort);
  }

  /** Calls with the same one share a search. */
  get id(): string {
    const { query, isSingle } = this.modification;
    return (this.#id ??=
      (isSingle ? JSON.stringify(query.sort) : '-') + encodeTest(query.test).toString('latin1'));
  }

  take(): void {
    this.isWaiting = false;
    this.modification.query.signal?.removeEventListener('abort', this.#onAbort);
  }

  readonly #onAbort = (): void => {
    const reason = this.modification.query.signal?.reason;
    this.take();
    this.reject(reason instanceof ShardkeepError ? reason : aborted('The call was aborted', reason));
  };
}

/**
 * Updates by operators that follow each other in a collection's line, and share one place there. An update has to see
 * those before it, and a record takes one commit for each sync. So each round chains as many as it can in one commit.
 */
export class UpdateRun {
  readonly #records: RecordSet;
  readonly #place: Place;
  #calls: Call[] = [];
  #hasStarted = false;

  constructor(records: RecordSet) {
    this.#records = records;
    this.#place = records.access.enter();
  }

  /** Whether an update that is called now would come right after these. */
  get isOpen(): boolean {
    return this.#records.access.isLast(this.#place);
  }

  add(modification: Modification): Promise<Revised> {
    return new Promise((resolve, reject) => {
      this.#calls.push(new Call(modification, resolve, reject));
      if (this.#hasStarted) return;
      this.#hasStarted = true;
      void this.#run();
    });
  }

  async #run(): Promise<void> {
    const records = this.#records;
    try {
      let guessed = await awaitTurn(records, this.#place, undefined, (guess) =>
        search(new Map(), this.#next(), FIRST_SEARCHES, (query) => guess.search(query)),
      );
      for (; this.#next().length > 0; guessed = undefined) {
        // More calls arrive while the last commit is synced.
        if (guessed === undefined) await records.settled();
        await new Promise<void>((resolve, reject) => {
          const step = new Place(0, resolve);
          this.#round(step, guessed).then(() => step.leave(), reject);
        });
      }
    } catch (error) {
      for (const call of this.#calls) {
        call.take();
        call.reject(error);
      }
    } finally {
      this.#place.leave();
    }
  }

  /** The calls for a round. */
  #next(): Call[] {
    const first = this.#calls.findIndex(({ isWaiting }) => isWaiting);
    if (first !== 0) this.#calls = first < 0 ? [] : this.#calls.slice(first);
    return this.#calls.slice(0, MAX_ROUND_CALLS);
  }

  /** Settles the first call at least, and leaves `step` as their commit is sent. */
  async #round(step: Place, guessed: Searches | undefined): Promise<void> {
    const [records, calls] = [this.#records, this.#next()];
    const chain = new Chain(records);
    const chained = guessed !== undefined || calls.length > 1 ? await this.#fill(chain, calls, guessed) : [];
    if (chained.length > 0) {
      await chain.commit(step).then(
        () => chained.forEach(({ settle }) => settle()),
        (error: unknown) => chained.forEach(({ call }) => call.reject(error)),
      );
      return;
    }
    const alone = calls.find(({ isWaiting }) => isWaiting);
    if (alone === undefined) return;
    alone.take();
    const revise = async (): Promise<Revised> => reviseInTurn(records, step, revisionFor(alone.modification));
    await revise().then(alone.resolve, alone.reject);
  }

  /** What a call is told may rest on those before it, so even a refusal waits for the commit. */
  async #fill(
    chain: Chain,
    calls: Call[],
    searches: Searches = new Map(),
  ): Promise<{ call: Call; settle: () => void }[]> {
    const chained: { call: Call; settle: () => void }[] = [];
    let count = FIRST_SEARCHES;
    for (const [index, call] of calls.entries()) {
      if (call.isWaiting && !searches.has(call.id)) {
        await search(searches, calls.slice(index), count, (query) => findFew(this.#records, query));
        count *= SEARCH_GROWTH;
      }
      if (!call.isWaiting) continue;
      const stored = searches.get(call.id);
      const matches = stored && chain.matchesOf(stored, call.modification.isSingle);
      if (matches === undefined) break;
      call.take();
      try {
        const revised = await chain.add(revisionFor(call.modification), matches);
        chained.push({ call, settle: () => call.resolve(revised) });
      } catch (error) {
        chained.push({ call, settle: () => call.reject(explainFailure(this.#records, error)) });
      }
    }
    return chained;
  }
}

/** Makes the first `count` searches that the calls lack. Each goes on for as long as one of its calls waits. */
async function search(
  searches: Searches,
  calls: readonly Call[],
  count: number,
  find: (query: RecordQuery) => Promise<Few>,
): Promise<Searches> {
  const wanted = new Map<string, Call[]>();
  for (const call of calls) {
    if (!call.isWaiting || searches.has(call.id)) continue;
    if (wanted.get(call.id)?.push(call) !== undefined) continue;
    if (wanted.size === count) break;
    wanted.set(call.id, [call]);
  }
  const searching = [...wanted].map(async ([id, sharers]) => {
    const { query, isSingle } = sharers[0].modification;
    const limit = isSingle ? Math.min(MAX_FEW_ROWS, sharers.length) : Infinity;
    const check = (): void => {
      if (!sharers.some(({ isWaiting }) => isWaiting)) throw aborted('The search was aborted', undefined);
    };
    // A call whose search fails makes it again alone, and so gets the error.
    const { test, sort } = query;
    searches.set(id, await find({ test, sort, limit, withValues: true, check }).catch(() => undefined));
  });
  await Promise.all(searching);
  return searches;
}
