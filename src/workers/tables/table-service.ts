import { sumSizes, type ByteSize } from '../../protocol/blocks/block-api.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import type { TableApi } from '../../protocol/tables/table-api.js';
import type { TableSet } from './table-set.js';

/** Answers the facade's calls about tables. */
export class TableService implements TableApi {
  readonly #tables: TableSet;

  constructor(tables: TableSet) {
    this.#tables = tables;
  }

  describeTable(number: number): { size: number; highestKey: RawKey } {
    const table = this.#tables.byNumber.get(number);
    return { size: table?.tree.size ?? 0, highestKey: table?.highestKey ?? '' };
  }

  valueSize(): ByteSize {
    const { values } = this.#tables;
    return sumSizes([...values.files.byNumber.values()].map((file) => values.sizeOf(file)));
  }
}
