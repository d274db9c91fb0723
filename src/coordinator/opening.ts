import { ShardkeepError } from '../protocol/errors.js';
import type { Description } from './tables/description.js';

/** How one of a shared store's openers asks for a name. */
export interface Opening {
  /** It may neither create nor change anything. */
  readOnly: boolean;
  /** That of its handle from an earlier owner, which must not come to stand for something else. */
  identity: number | undefined;
}

export function identityOf({ identity, tables }: Description): number {
  return identity ?? tables[0];
}

export function checkOpening(name: string, stored: Description | undefined, opening?: Opening): void {
  if (opening?.identity !== undefined && opening.identity !== (stored && identityOf(stored)))
    throw new ShardkeepError('NOT_FOUND', `${JSON.stringify(name)} has been dropped.`);
  if (opening?.readOnly === true && stored === undefined) throw missingForReader(name);
}

export function missingForReader(name: string): ShardkeepError {
  return new ShardkeepError(
    'NOT_FOUND',
    `The store has no ${JSON.stringify(name)}, and was opened with readOnly.`,
  );
}
