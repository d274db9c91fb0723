import { ShardkeepError } from '../protocol/errors.js';
import type { NamedLink } from '../protocol/link/handles.js';

/** What stands behind a handle that a facade has passed back. */
export function endpointOf<Endpoint>(
  kind: abstract new (...args: never[]) => Endpoint,
  handle: NamedLink,
): Endpoint {
  if (handle instanceof kind) return handle;
  throw new ShardkeepError('INVALID_ARGUMENT', `${JSON.stringify(handle.name)} belongs to another store.`);
}
