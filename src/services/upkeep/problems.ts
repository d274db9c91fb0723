import type { Description, KeyspaceDescription } from '../../coordinator/tables/description.js';
import { RECORD_KEY_BYTES, recordNumber } from '../../protocol/records/record-key.js';
import { textFromRaw, type RawKey, type RawRange } from '../../protocol/tables/keys.js';
import type { Damage, Problem } from '../../protocol/upkeep-api.js';

const IN_DOUBT =
  'The entries in it are lost, and a recovery may bring back what they had replaced or deleted.';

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
export function toProblem({ file, message, block, entry, range, items }: Damage, owners: Owners): Problem {
  if (block !== undefined) return { file, message, key: block };
  const owner = owners.get((entry ?? range)?.table ?? items?.log ?? -1);
  if (owner === undefined) return { file, message };
  if (range !== undefined) {
    const bounds =
      range.table === owner.description.tables[0] ? boundsOf(owner.description, range) : undefined;
    return { file, message: `${message} ${IN_DOUBT}`, key: owner.name, ...(bounds && { range: bounds }) };
  }
  const place =
    items === undefined
      ? keyText(owner.description, entry?.key ?? '')
      : `${items.index}:${items.position}+${items.size}`;
  return { file, message, key: place === undefined ? owner.name : `${owner.name}/${place}` };
}

function boundsOf(description: Description, { from, to }: RawRange): Problem['range'] {
  if (description.kind !== 'keyspace' && description.kind !== 'collection') return undefined;
  // A bound that ends in NUL lies just after a key. A record's own key may end so too.
  const isAfterKey = (bound: RawKey): boolean =>
    description.kind === 'collection' ? bound.length > RECORD_KEY_BYTES : bound.endsWith('\0');
  const name = (bound: RawKey, onKey: string, afterKey: string): object =>
    isAfterKey(bound)
      ? { [afterKey]: keyText(description, bound.slice(0, -1)) }
      : { [onKey]: keyText(description, bound) };
  return { ...(from !== '' && name(from, 'gte', 'gt')), ...(to !== undefined && name(to, 'lt', 'lte')) };
}

function keyText(description: Description, key: RawKey): string | undefined {
  if (description.kind === 'collection') return String(recordNumber(key));
  if (description.kind !== 'keyspace') return undefined;
  return (description as KeyspaceDescription).keys === 'utf8'
    ? textFromRaw(key)
    : Buffer.from(key, 'latin1').toString('hex');
}
