import { randomInt } from 'node:crypto';
import type { NameKind } from '../../protocol/link/handles.js';
import type { KeyspaceOptions } from '../../protocol/link/keyspaces.js';

/** What is stored about a name. Each kind adds fields of its own. */
export interface Description {
  kind: NameKind;
  /** Every table that belongs to it. */
  tables: number[];
  /** Tells it from what had the name before. Table numbers do not, since a later opening gives them out again. */
  identity?: number;
}

/** It is above all table numbers, which stand in where an older release has stored none. */
export function newIdentity(): number {
  return randomInt(2 ** 32, 2 ** 48);
}

export type KeyspaceDescription = Description & Required<KeyspaceOptions> & { kind: 'keyspace' };
