import { ignore } from '../../protocol/errors.js';
import { unpackRecords } from '../../protocol/records/packed.js';
import { EVERYTHING, successor, type RawKey } from '../../protocol/tables/keys.js';
import { TableQuery } from '../../protocol/tables/operations.js';
import { readPage, writeScanRequest, type ScanRequest } from '../../protocol/tables/scans.js';
import type { ShardClient } from '../engine/shard-client.js';

/** `value` is a view of a whole page, so it is decoded or copied before a caller gets it. */
export interface Row {
  key: RawKey;
  value: Buffer;
}

/** One shard's side of a scan. It keeps no state on the shard, so an abandoned scan pins nothing. */
class Source {
  rows: Row[] = [];
  /** Every key up to here has been seen. `undefined` once they all have. */
  frontier: RawKey | undefined = '';
  readonly #shard: ShardClient;
  #request: ScanRequest;

  constructor(shard: ShardClient, request: ScanRequest) {
    this.#shard = shard;
    this.#request = request;
  }

  async refill(limit: number): Promise<void> {
    if (this.rows.length > 0 || this.frontier === undefined) return;
    const request = { ...this.#request, limit };
    const { keys, values, frontier, candidates } = await this.#shard.query(
      TableQuery.Scan,
      (frame) => writeScanRequest(frame, request),
      readPage,
    );
    const unpacked = unpackRecords(values);
    this.rows = keys.map((key, index) => ({ key, value: unpacked[index] }));
    this.frontier = frontier;
    if (frontier === undefined) return;
    const range = request.reverse
      ? { ...request.range, to: frontier }
      : { ...request.range, from: successor(frontier) };
    this.#request = { ...request, range, index: undefined, candidates };
  }
}

/**
 * Yields the rows of a table from all shards, by default all in ascending order, a batch at a time. A batch may be empty.
 * `check` runs before each step, and ends the scan by throwing.
 */
export async function* scanTable(
  shards: readonly ShardClient[],
  wanted: Pick<ScanRequest, 'table' | 'withValues'> & Partial<ScanRequest>,
  check: () => void = ignore,
): AsyncGenerator<Row[]> {
  const request = { range: EVERYTHING, reverse: false, limit: Infinity, ...wanted };
  const sources = shards.map((shard) => new Source(shard, request));
  const compare = (a: RawKey, b: RawKey): number => (a === b ? 0 : a < b === request.reverse ? 1 : -1);
  let remaining = request.limit;
  const refill = async (): Promise<void> => {
    check();
    if (remaining > 0) await Promise.all(sources.map((source) => source.refill(remaining)));
  };

  for (let refilled: Promise<void> | undefined = refill(); refilled !== undefined;) {
    await refilled;
    const frontiers = sources.flatMap(({ frontier }) => frontier ?? []).sort(compare);
    const isSettled = ({ key }: Row): boolean => frontiers.length === 0 || compare(key, frontiers[0]) <= 0;
    const settled = sources.flatMap(({ rows }) => rows.splice(0, rows.findLastIndex(isSettled) + 1));
    const batch = settled.sort((a, b) => compare(a.key, b.key)).slice(0, remaining);
    remaining -= batch.length;
    // The shards find the next batch while the caller works through this one.
    refilled = frontiers.length > 0 && remaining > 0 ? refill() : undefined;
    refilled?.catch(ignore);
    yield batch;
  }
}

export async function countKeys(shards: readonly ShardClient[], table: number): Promise<number> {
  const tables = await Promise.all(shards.map((shard) => shard.call((api) => api.describeTable(table))));
  return tables.reduce((total, { size }) => total + size, 0);
}
