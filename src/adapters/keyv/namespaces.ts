import process from 'node:process';
import { ShardkeepError } from '../../index.js';
import { invalid } from '../location.js';
import type { Address } from './layout.js';

/**
 * Which namespace each call on one adapter belongs to. Each Keyv that is given the adapter overwrites its namespace,
 * and no call says which Keyv it comes from. So once they differ, a call that cannot be placed is refused.
 */
export class Namespaces {
  #current: string | undefined;
  /** The latest first. */
  #used: string[] = [];
  #keyvs = 0;
  #isShared = false;
  /** Whether a Keyv 5 without a namespace is among them. Keys without a prefix are then its own. */
  #hasUnnamed = false;
  /** For the rest of the tick in which the namespace is set: what it was before. */
  #replaced: { namespace: string | undefined } | undefined;
  #hasWarned = false;

  get current(): string | undefined {
    return this.#current;
  }

  set current(namespace: string | undefined) {
    if (namespace !== undefined && typeof namespace !== 'string')
      throw invalid('namespace', 'a string', namespace);
    this.#replaced = { namespace: this.#current };
    queueMicrotask(() => (this.#replaced = undefined));
    this.#current = namespace;
    this.#noteChangeFrom(this.#replaced.namespace);
    if (namespace !== undefined) this.#used = [namespace, ...this.#used.filter((used) => used !== namespace)];
  }

  /** A new Keyv 5 sets the namespace, and at once reads `opts` several times. One that changes its namespace does not. */
  noteKeyv5(): void {
    const replaced = this.#replaced;
    if (replaced === undefined && this.#keyvs > 0) return;
    this.#replaced = undefined;
    this.#keyvs++;
    this.#hasUnnamed ||= (this.#current ?? '') === '';
    if (replaced !== undefined) this.#noteChangeFrom(replaced.namespace);
  }

  /** A new Keyv 6 reads `capabilities` once, and then sets the namespace if it has one. */
  noteKeyv6(): void {
    this.#keyvs++;
  }

  /** Keyv 5 starts each key with its own namespace, and going by that keeps several of them apart. */
  addressOf(key: string): Address {
    if (typeof key !== 'string') throw invalid('A key', 'a string', key);
    const owners = this.#used.filter((namespace) => key.startsWith(`${namespace}:`));
    const own = owners.at(0);
    if (owners.length > 1 && this.#isShared) throw this.#refuse('a key that starts with two of them');
    if (own === undefined && this.#isShared && !this.#hasUnnamed)
      throw this.#refuse('a key without a prefix');
    return { namespace: own ?? this.#current ?? '', key };
  }

  /** The namespace for a call that has no key. */
  of(call: 'clear' | 'iterator'): string {
    if (this.#isShared) throw this.#refuse(`a call of ${call}`);
    return this.#current ?? '';
  }

  #noteChangeFrom(previous: string | undefined): void {
    this.#isShared ||= this.#keyvs > 1 && (previous ?? '') !== (this.#current ?? '');
  }

  #refuse(what: string): ShardkeepError {
    const error = new ShardkeepError(
      'INVALID_ARGUMENT',
      `Keyvs with different namespaces share this adapter, so it cannot tell which one ${what} comes from. Give each Keyv a KeyvShardkeep of its own, on the same path or store.`,
    );
    // By default Keyv 5 swallows a store's errors.
    if (!this.#hasWarned) process.emitWarning(error.message, 'ShardkeepWarning');
    this.#hasWarned = true;
    return error;
  }
}
