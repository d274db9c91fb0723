import { Slots } from '../../protocol/slots.js';
import { KeyOwners } from './key-owners.js';

/** 32 bits that name something which a commit changes or depends on. Two things that share them merely wait for each other. */
export type ClaimKey = number;

const RENEW_AFTER_KEYS = 512;

export interface Wants {
  readonly keys: readonly ClaimKey[];
  /** Those that it only reads, and so shares with other readers. */
  readonly readKeys: readonly ClaimKey[];
  /** Waits for every earlier claim, and makes every later one wait. */
  readonly exclusive: boolean;
}

/** A commit's place in line for its keys. */
export class Claim implements Wants {
  readonly keys: readonly ClaimKey[];
  readonly readKeys: readonly ClaimKey[];
  readonly exclusive: boolean;
  readonly onGranted: (claim: Claim) => void;
  /** Its number among the active claims; 0 once it is released. */
  slot = 0;
  /** Whether a commit on this shard alone may release it before applying. */
  endsWhenLogged = false;
  blockers = 0;
  dependents: Claim[] | undefined;

  constructor({ keys, readKeys, exclusive }: Wants, onGranted: (claim: Claim) => void) {
    this.keys = keys;
    this.readKeys = readKeys;
    this.exclusive = exclusive;
    this.onGranted = onGranted;
  }
}

/**
 * Orders the commits that touch the same key, and lets all others pass.
 * A claim waits only for earlier ones, and every shard sees transactions in the same order, so no wait is circular.
 */
export class Claims {
  readonly #active = new Slots<Claim>();
  /** By key, the slot of the last claim that writes it. */
  readonly #writers = new KeyOwners();
  /** By key, those that read it and came after its last writer. */
  #readersByKey = new Map<ClaimKey, Set<Claim>>();
  #releasedKeys = 0;
  #lastExclusive: Claim | undefined;
  #strandedKeys: Set<ClaimKey> | 'all' | undefined;

  add(claim: Claim): void {
    waitFor(claim, this.#lastExclusive);
    if (claim.exclusive) {
      for (const [, earlier] of this.#active.entries()) waitFor(claim, earlier);
      this.#lastExclusive = claim;
    }
    claim.slot = this.#active.add(claim);
    for (const key of claim.keys) {
      waitFor(claim, this.#active.get(this.#writers.replace(key, claim.slot)));
      if (this.#readersByKey.size === 0) continue;
      for (const reader of this.#readersByKey.get(key) ?? []) waitFor(claim, reader);
      this.#readersByKey.delete(key);
    }
    for (const key of claim.readKeys) {
      const writer = this.#active.get(this.#writers.get(key));
      if (writer === claim) continue;
      waitFor(claim, writer);
      this.#readersByKey.set(key, (this.#readersByKey.get(key) ?? new Set<Claim>()).add(claim));
    }
    if (claim.blockers === 0) claim.onGranted(claim);
  }

  release(claim: Claim): void {
    if (this.#active.take(claim.slot) === undefined) return;
    for (const key of claim.keys) this.#writers.release(key, claim.slot);
    claim.slot = 0;
    if (this.#lastExclusive === claim) this.#lastExclusive = undefined;
    for (const key of claim.readKeys) {
      const readers = this.#readersByKey.get(key);
      if (readers?.delete(claim) === true && readers.size === 0) this.#readersByKey.delete(key);
    }
    this.#renewReaders(claim.readKeys.length);
    for (const dependent of claim.dependents ?? []) {
      if (--dependent.blockers === 0) dependent.onGranted(dependent);
    }
  }

  /** Gives up on learning a transaction's outcome. Those who wait for it go ahead, to be refused. */
  strand(claim: Claim): void {
    const stranded = this.#strandedKeys ?? [];
    this.#strandedKeys =
      claim.exclusive || stranded === 'all'
        ? 'all'
        : new Set([...stranded, ...claim.keys, ...claim.readKeys]);
    this.release(claim);
  }

  isStranded(claim: Claim): boolean {
    const stranded = this.#strandedKeys;
    if (stranded === undefined) return false;
    return (
      stranded === 'all' ||
      claim.exclusive ||
      [...claim.keys, ...claim.readKeys].some((key) => stranded.has(key))
    );
  }

  /**
   * V8 links each outgrown table of a Map to the next. Once one of them is in the old generation, it keeps all later
   * ones and their commits from being collected young. A new Map ends that chain.
   */
  #renewReaders(releasedKeys: number): void {
    this.#releasedKeys += releasedKeys;
    if (this.#releasedKeys < RENEW_AFTER_KEYS + 8 * this.#readersByKey.size) return;
    this.#readersByKey = new Map(this.#readersByKey);
    this.#releasedKeys = 0;
  }
}

function waitFor(claim: Claim, earlier: Claim | undefined): void {
  if (earlier === undefined || earlier === claim || earlier.dependents?.at(-1) === claim) return;
  (earlier.dependents ??= []).push(claim);
  claim.blockers++;
}
