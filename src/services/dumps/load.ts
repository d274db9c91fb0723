import { insertInBulk } from '../../coordinator/records/bulk-insert.js';
import { admitBatch } from '../../coordinator/records/expiry/dates.js';
import type { RecordSet } from '../../coordinator/records/record-set.js';
import { exclusively } from '../../coordinator/records/repair.js';
import { lookalikeNotice } from '../../protocol/dump-formats.js';
import type { ReadDumpJob, ReadDumpResult } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';
import type { Load } from '../../protocol/link/dumps.js';
import type { Oversight } from '../../protocol/link/handles.js';
import type { RecordBatch } from '../../protocol/records/batch.js';
import type { Stop } from '../../protocol/stop.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import { DumpInput } from './dump-input.js';
import { DuplicateFinder } from './duplicates.js';
import { formatOf } from './format-of.js';
import { ReplacedLines } from './replaced-lines.js';

/** Has the jobs pool parse a dump, a part at a time. CSV and NeDB's files take a survey first, and so two passes. */
export class Loading {
  readonly #records: RecordSet;
  readonly #request: Load;
  readonly #onProgress: Oversight['onProgress'];
  readonly #stop: Stop;
  readonly #input: DumpInput;
  readonly #lines: ReplacedLines;
  readonly #duplicates: DuplicateFinder;
  #last: ReadDumpResult | undefined;

  constructor(records: RecordSet, request: Load, onProgress: Oversight['onProgress'], stop: Stop) {
    this.#records = records;
    this.#request = request;
    this.#onProgress = onProgress;
    this.#stop = stop;
    this.#input = new DumpInput(request.source, records.engine.runJob, stop);
    this.#lines = new ReplacedLines(records.engine.runJob);
    this.#duplicates = new DuplicateFinder(records, this.#input.name);
  }

  /** Returns how many items were added. */
  async run(): Promise<number> {
    const [records, stop, duplicates] = [this.#records, this.#stop, this.#duplicates];
    let added = 0;
    const count = (numbers: number[], first: number): void => {
      // A duplicate that is ignored comes back with the number of another record.
      for (let index = 0; index < numbers.length; index++) if (numbers[index] === first + index) added++;
      duplicates.forgetBelow(first + numbers.length);
    };
    const explain = (error: unknown): Promise<unknown> => duplicates.explain(error);
    await exclusively(records, () => insertInBulk(records, this.#batches(), count, stop, explain), stop);
    return added;
  }

  async *#batches(): AsyncGenerator<RecordBatch> {
    if (typeof this.#request.source === 'string') await this.#records.earlierSaves;
    try {
      yield* this.#pass(undefined);
      const { isSurvey, ids } = this.#last as ReadDumpResult;
      const found = ids && (await this.#lines.find(this.#stop));
      if (isSurvey) {
        yield* this.#pass(found?.replaced);
      } else if (found?.firstRepeat !== undefined) {
        const place = `${this.#input.name}, line ${found.firstRepeat}`;
        await this.#tell([lookalikeNotice('nedb', place, 'an earlier line has the same _id', 'ndjson')]);
      }
      this.#stop.throwIfAborted();
    } finally {
      await Promise.all([this.#input.discard(), this.#lines.discard()]);
    }
  }

  async *#pass(replaced: Uint8Array | undefined): AsyncGenerator<RecordBatch> {
    const job = { ...this.#job(), replaced };
    for await (let source of this.#input.parts(() => this.#last?.nextPartBytes ?? MIB)) {
      do {
        const result = await this.#records.engine.runJob('readDump', {
          ...job,
          source,
          state: this.#last?.state,
        });
        this.#last = result;
        if (!result.isSurvey) this.#input.expectNoSecondPass();
        if (result.ids !== undefined) await this.#lines.add(result.ids);
        await this.#tell(result.notices);
        for await (const batch of this.#admitted(result)) {
          this.#stop.throwIfAborted();
          yield batch;
        }
        source = { ...source, bytes: new Uint8Array() };
      } while (this.#last.nextPartBytes === 0);
      const { doneBytes, totalBytes } = this.#input.progress;
      this.#onProgress?.({ doneBytes, totalBytes: Math.max(doneBytes, totalBytes) });
    }
  }

  #job(): Omit<ReadDumpJob, 'source' | 'state'> {
    const { source, options, admit, onNotice } = this.#request;
    // A schema may change the values.
    const uniques = admit === undefined ? this.#records.shape.uniques : [];
    return {
      name: this.#input.name,
      options,
      hint: typeof source === 'string' ? formatOf(source) : undefined,
      wantsNotices: onNotice !== undefined,
      shards: this.#records.engine.shards.length,
      uniques: uniques.map(({ table, keys }) => ({ table, fields: keys.fields })),
    };
  }

  async #tell(notices: ReadDumpResult['notices']): Promise<void> {
    for (const notice of notices) await untilStopped(() => this.#request.onNotice?.(notice), this.#stop);
  }

  /** Unless a schema has to see the items, their batches go on as the job has made them. */
  async *#admitted({ origin, batches, lines }: ReadDumpResult): AsyncGenerator<RecordBatch> {
    const admit = origin === 'storedWithSchema' ? undefined : this.#request.admit;
    let first = 0;
    const linesOf = ({ count }: RecordBatch): Float64Array => lines.subarray(first, first + count);
    const { name } = this.#input;
    const locate = (place: number): string =>
      lines.length === 0 ? name : `${name}, line ${lines[first + place]}`;
    for (const read of batches) {
      const admitted = await admit?.({
        batch: read,
        origin,
        name,
        lines: [...linesOf(read)],
      });
      for (const batch of admitted ?? [read]) {
        admitBatch(this.#records, batch, locate);
        this.#duplicates.add(batch, linesOf(batch));
        first += batch.count;
        yield batch;
      }
    }
  }
}
