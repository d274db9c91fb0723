import { recordNumber } from '../../protocol/records/record-key.js';
import { textFromRaw, type RawKey } from '../../protocol/tables/keys.js';
import type { Damage, Problem } from '../../protocol/upkeep-api.js';
import type { KeyspaceDescription } from '../keyspaces/keyspace.js';
import type { Description } from '../tables/catalog.js';

/** By table: what it belongs to. */
export type Owners = Map<number, { name: string; description: Description }>;

export function ownersOf(descriptions: ReadonlyMap<string, Description>): Owners {
  return new Map(
    [...descriptions].flatMap(([name, description]) =>
      description.tables.map((table) => [table, { name, description }] as const),
    ),
  );
}

/** Names the damaged thing as its caller knows it. */
export function toProblem({ file, message, block, entry, items }: Damage, owners: Owners): Problem {
  if (block !== undefined) return { file, message, key: block };
  const owner = owners.get(entry?.table ?? items?.log ?? -1);
  if (owner === undefined) return { file, message };
  const place =
    items === undefined
      ? keyText(owner.description, entry?.key ?? '')
      : `${items.index}:${items.position}+${items.size}`;
  return { file, message, key: place === undefined ? owner.name : `${owner.name}/${place}` };
}

function keyText(description: Description, key: RawKey): string | undefined {
  if (description.kind === 'collection') return String(recordNumber(key));
  if (description.kind !== 'keyspace') return undefined;
  return (description as KeyspaceDescription).keys === 'utf8'
    ? textFromRaw(key)
    : Buffer.from(key, 'latin1').toString('hex');
}
