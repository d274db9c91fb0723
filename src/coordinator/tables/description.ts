import { randomInt } from 'node:crypto';
import type { NameKind } from '../../protocol/link/handles.js';
import type { KeyspaceOptions, OpenKeyspaceOptions } from '../../protocol/link/keyspaces.js';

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

export interface KeyspaceDescription extends Description, Required<KeyspaceOptions> {
  kind: 'keyspace';
  /** The one that has all its keys. Without it, they are spread by hash. */
  shard?: number;
}

/** Those that are not sharded take the shards in turn. */
export function describeKeyspace(
  { keys = 'utf8', values = 'msgpack', sharded = true }: OpenKeyspaceOptions,
  table: number,
  shards: number,
): KeyspaceDescription {
  const place = sharded ? {} : { shard: table % shards };
  return { kind: 'keyspace', tables: [table], identity: newIdentity(), keys, values, ...place };
}
