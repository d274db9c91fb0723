import type { NameKind } from '../../protocol/link/handles.js';
import type { KeyspaceOptions } from '../../protocol/link/keyspaces.js';

/** What is stored about a name. Each kind adds fields of its own. */
export interface Description {
  kind: NameKind;
  /** Every table that belongs to it. */
  tables: number[];
}

export type KeyspaceDescription = Description & Required<KeyspaceOptions> & { kind: 'keyspace' };
