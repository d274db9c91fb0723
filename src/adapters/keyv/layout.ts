// How the entries of all namespaces lie in one keyspace.
import { hash } from 'node:crypto';

export interface Stored {
  value: unknown;
  /** The whole of a key that has been shortened. */
  key?: string;
  /** In milliseconds since 1970. Only release 0.1.0 wrote it. */
  expires?: number;
}

export interface Address {
  namespace: string;
  key: string;
}

/** A stored key is `<length of the namespace>:<namespace><kind><key>`, so a namespace is one range. */
export const VALUE = 'v';

/** A longer key is stored as this much of its start and then its digest, which no key that is stored whole can equal. */
export const MAX_WHOLE_LENGTH = 4096;

export function prefixOf(namespace: string, kind = ''): string {
  return `${namespace.length}:${namespace}${kind}`;
}

export function namespaceOf(storedKey: string): string {
  const start = storedKey.indexOf(':') + 1;
  return storedKey.slice(start, start + Number.parseInt(storedKey));
}

export function keyOf({ namespace, key }: Address): string {
  if (key.length <= MAX_WHOLE_LENGTH) return prefixOf(namespace, VALUE) + key;
  return prefixOf(namespace, VALUE) + key.slice(0, MAX_WHOLE_LENGTH).toWellFormed() + hash('sha256', key);
}
