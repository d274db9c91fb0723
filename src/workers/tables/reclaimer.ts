import { ignore } from '../../protocol/errors.js';
import { TableOp } from '../../protocol/tables/operations.js';
import { Compactions } from '../blocks/compactions.js';
import type { DataFile } from '../blocks/data-file.js';
import { copyRanges } from '../chunks/copy-ranges.js';
import type { Host } from '../host.js';
import type { Participant } from '../shard/participant.js';
import type { Pipeline } from '../shard/pipeline.js';
import type { TableSet } from './table-set.js';

/** Compacts a file of values, unasked, once more than half of it is free. */
export class Reclaimer {
  readonly #tables: TableSet;
  readonly #participant: Participant;
  readonly #host: Host;
  readonly #compactions: Compactions;
  #cancelTimer: (() => void) | undefined;
  #running: Promise<void> | undefined;
  #closing = false;

  constructor(tables: TableSet, pipeline: Pipeline, participant: Participant, host: Host) {
    this.#tables = tables;
    this.#participant = participant;
    this.#host = host;
    this.#compactions = new Compactions(tables.values, pipeline, host);
    tables.onFreed = () => this.#lookSoon();
    if (this.#wastefulFile() !== undefined) this.#lookSoon();
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#cancelTimer?.();
    await this.#running;
  }

  #lookSoon(): void {
    if (this.#cancelTimer !== undefined || this.#closing) return;
    this.#cancelTimer = this.#host.after(this.#host.tuning.idleMs, () => {
      this.#cancelTimer = undefined;
      // After a failure, as on a full disk, the next free brings another attempt.
      this.#running ??= this.#reclaim()
        .catch(ignore)
        .finally(() => (this.#running = undefined));
    });
  }

  #wastefulFile(): DataFile | undefined {
    const { values } = this.#tables;
    return [...values.files.byNumber.values()].find((file) => {
      const { usedBytes, freeBytes } = values.sizeOf(file);
      return freeBytes > Math.max(usedBytes, this.#host.tuning.reclaimBytes);
    });
  }

  async #reclaim(): Promise<void> {
    for (let file = this.#wastefulFile(); file !== undefined && !this.#closing; file = this.#wastefulFile()) {
      if (!(await this.#compactions.begin(file.number))) return;
      try {
        await this.#copyAndSwap(file.number);
      } finally {
        await this.#compactions.end(file.number);
      }
    }
  }

  async #copyAndSwap(file: number): Promise<void> {
    for (
      let step = await this.#compactions.nextStep(file);
      step !== undefined;
      step = await this.#compactions.nextStep(file)
    ) {
      if (this.#closing) return;
      await copyRanges(this.#host.disk, step.job);
    }
    const swap = { operations: [{ type: TableOp.SwapFile, file }], frame: { letGo: ignore } };
    await new Promise((resolve, reject) => this.#participant.commit(swap, true, { resolve, reject }));
  }
}
