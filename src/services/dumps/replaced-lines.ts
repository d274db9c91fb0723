import type { LineIds, RunJob } from '../../protocol/jobs.js';
import { unpackRecords } from '../../protocol/records/packed.js';
import type { Stop } from '../../protocol/stop.js';
import { Scratch } from './scratch.js';

/** Short lists share a job, up to this size. */
const JOB_BYTES = 128 * 1024;

/**
 * Finds the lines of an NeDB file that a later line with the same `_id` replaces or deletes.
 * The ids are spread over many lists, and only one list at a time is in memory. A line takes one bit.
 */
export class ReplacedLines {
  readonly #runJob: RunJob;
  readonly #ids: Scratch;
  #lastLine = 0;

  constructor(runJob: RunJob) {
    this.#runJob = runJob;
    this.#ids = new Scratch(runJob);
  }

  add({ lists, lastLine }: LineIds): Promise<void> {
    this.#lastLine = Math.max(this.#lastLine, lastLine);
    return this.#ids.append(unpackRecords(lists));
  }

  /** `firstRepeat` is the first line whose id an earlier one has. */
  async find(stop: Stop): Promise<{ replaced: Uint8Array; firstRepeat: number | undefined }> {
    const replaced = new Uint8Array(new SharedArrayBuffer(Math.floor(this.#lastLine / 8) + 1));
    const repeats: number[] = [];
    const { lists } = this.#ids;
    let [pieces, bytes]: [Uint8Array[], number] = [[], 0];
    for (const list of lists) {
      for await (const piece of this.#ids.read(list)) {
        stop.throwIfAborted();
        pieces.push(piece);
        bytes += piece.length;
      }
      if (bytes < JOB_BYTES && list !== lists.at(-1)) continue;
      const repeat = await this.#runJob('markReplaced', { ids: Buffer.concat(pieces), replaced });
      if (repeat !== undefined) repeats.push(repeat);
      [pieces, bytes] = [[], 0];
    }
    return { replaced, firstRepeat: repeats.length === 0 ? undefined : Math.min(...repeats) };
  }

  discard(): Promise<void> {
    return this.#ids.discard();
  }
}
