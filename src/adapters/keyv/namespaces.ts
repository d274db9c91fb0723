import { invalid } from '../location.js';
import type { Address } from './entries.js';

/** Which namespace each key of one adapter belongs to. */
export class Namespaces {
  #current: string | undefined;
  /** The latest first. */
  #used: string[] = [];

  get current(): string | undefined {
    return this.#current;
  }

  set current(namespace: string | undefined) {
    if (namespace !== undefined && typeof namespace !== 'string')
      throw invalid('namespace', 'a string', namespace);
    this.#current = namespace;
    if (namespace !== undefined) this.#used = [namespace, ...this.#used.filter((used) => used !== namespace)];
  }

  /**
   * When several instances of Keyv 5 share an adapter, each overwrites the namespace of the one before. Their keys
   * still start with their own, and going by that keeps what the earlier ones wrote within their reach.
   */
  addressOf(key: string): Address {
    if (typeof key !== 'string') throw invalid('A key', 'a string', key);
    const own = this.#used.find((namespace) => key.startsWith(`${namespace}:`));
    return { namespace: own ?? this.#current ?? '', key };
  }
}
