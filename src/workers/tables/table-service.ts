import { sumSizes } from '../../protocol/blocks/block-api.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { RawKey, RawRange } from '../../protocol/tables/keys.js';
import type { TableApi, TableSpace } from '../../protocol/tables/table-api.js';
import { isBlock } from '../lsm/entry.js';
import { rangeOf } from '../lsm/keys.js';
import { weightIn } from '../lsm/merge-plan.js';
import { bytesWithin } from '../lsm/runs.js';
import { blockOf } from './payloads.js';
import type { TableSet, Upkeep } from './table-set.js';
import { walkTable } from './walk.js';

/** Answers the facade's calls about tables. */
export class TableService implements TableApi {
  readonly #tables: TableSet;
  #isClosing = false;

  constructor(tables: TableSet) {
    this.#tables = tables;
  }

  highestKey(table: number): RawKey {
    return this.#tables.byNumber.get(table)?.highestKey.toBuffer().toString('latin1') ?? '';
  }

  tableSpace(): TableSpace {
    const { tree, values, snapshots, liveWeight } = this.#tables;
    return {
      entries: { usedBytes: liveWeight, freeBytes: Math.max(0, weightIn(tree.runs) - liveWeight) },
      largeValues: sumSizes(
        [...values.store.files.byNumber.values()].map((file) => values.store.sizeOf(file)),
      ),
      snapshots: [...snapshots.byId.keys()],
      heldBytes: snapshots.heldBytes,
    };
  }

  /** The indexes tell, but only the keys say where the large values belong. */
  async approximateSize(table: number, range: RawRange): Promise<number> {
    const tables = this.#tables;
    let bytes = bytesWithin(tables.tree.runs, rangeOf(table, range));
    if ((tables.byNumber.get(table)?.blocks ?? 0) === 0) return bytes;
    await walkTable(tables, table, range, (entry) => {
      if (isBlock(entry.kind)) bytes += tables.values.findLive(blockOf(entry))?.layout.size ?? 0;
    });
    return bytes;
  }

  async compactRange(table: number, range: RawRange): Promise<void> {
    await this.#upkeep().compact(rangeOf(table, range), this.#checkOpen);
  }

  async removeExpired(table: number): Promise<number> {
    return this.#upkeep().removeExpired(table, this.#checkOpen);
  }

  abandonCompactions(): void {
    this.#isClosing = true;
  }

  #upkeep(): Upkeep {
    const { upkeep, directory } = this.#tables;
    if (upkeep === undefined) throw new ShardkeepError('READ_ONLY', 'The store was opened with readOnly.');
    directory.health.check();
    return upkeep;
  }

  readonly #checkOpen = (): void => {
    if (this.#isClosing) throw new ShardkeepError('CLOSED', 'The store was closed during the call.');
  };
}
