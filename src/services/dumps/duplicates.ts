import type { RecordSet } from '../../coordinator/records/record-set.js';
import { hashedCell, idOf, readCells } from '../../coordinator/tables/cells.js';
import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import { takenValues } from '../../protocol/records/unique-list.js';
import { ABSENT } from '../../protocol/tables/operations.js';

/** Remembers the batches of a load that are not yet committed, to tell on which line a duplicate is. */
export class DuplicateFinder {
  readonly #records: RecordSet;
  readonly #name: string;
  readonly #batches: RecordBatch[] = [];
  readonly #lines: Float64Array[] = [];
  /** The numbers of the load's first record, and of the first that is remembered. */
  #start: number | undefined;
  #first = 0;

  constructor(records: RecordSet, name: string) {
    this.#records = records;
    this.#name = name;
  }

  /** Before the batch is given its numbers. */
  add(batch: RecordBatch, lines: Float64Array): void {
    if (!this.#records.hasUniqueValues || lines.length === 0) return;
    if (this.#start === undefined) this.#start = this.#first = this.#records.takeNumbers(0);
    this.#batches.push(batch);
    this.#lines.push(lines);
  }

  forgetBelow(number: number): void {
    while (this.#batches.length > 0 && this.#first < number) {
      this.#first += (this.#batches.shift() as RecordBatch).count;
      this.#lines.shift();
    }
  }

  /** Call it before the load is undone. Whatever it cannot place, it returns as it is. */
  async explain(error: unknown): Promise<unknown> {
    if (systemCode(error) !== 'DUPLICATE') return error;
    const problem = await this.#find().catch(() => undefined);
    return problem === undefined ? error : new ShardkeepError('DUPLICATE', problem);
  }

  async #find(): Promise<string | undefined> {
    const { engine, shape, description, name } = this.#records;
    const lines = this.#lines.flatMap((each) => [...each]);
    const values = takenValues(this.#batches, this.#first, shape.uniques);
    const stored = await readCells(
      values.map(({ table, key }) => hashedCell(engine, table, key)),
      'presence',
    );
    const owners = new Map<string, number>();
    let ignored: number | undefined;
    for (const [index, value] of values.entries()) {
      const { number, table } = value;
      if (number === ignored) continue;
      const { version } = stored[index];
      const owner = owners.get(idOf(value)) ?? (version !== ABSENT && version < number ? version : number);
      owners.set(idOf(value), owner);
      if (owner === number) continue;
      const fields = shape.uniques.find((unique) => unique.table === table)?.keys.fields ?? [];
      // The digest of the whole item comes before its other values.
      if (fields.length === 0 && description.duplicates === 'ignore') {
        ignored = number;
        continue;
      }
      const earlier =
        owner >= this.#first ? `the one on line ${lines[owner - this.#first]}` : 'one on an earlier line';
      const other = owner < (this.#start ?? 0) ? `record ${owner} of ${JSON.stringify(name)}` : earlier;
      const what =
        fields.length === 0
          ? 'is equal to'
          : `has the same ${fields.join(' and ')}, which must be unique, as`;
      return `${this.#name}, line ${lines[number - this.#first]}: the item ${what} ${other}.`;
    }
    return undefined;
  }
}
