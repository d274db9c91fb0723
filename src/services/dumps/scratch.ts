import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { RunJob } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';

const MEMORY_BYTES = 4 * MIB;

interface List {
  written: { position: number; maxBytes: number }[];
  waiting: Uint8Array[];
}

/** Numbered lists of bytes that a load will need again. Once they outgrow a little memory, they go to a temporary file. */
export class Scratch {
  readonly #runJob: RunJob;
  readonly #lists: (List | undefined)[] = [];
  #file: string | undefined;
  #fileBytes = 0;
  #waitingBytes = 0;

  constructor(runJob: RunJob) {
    this.#runJob = runJob;
  }

  /** Adds each piece to the list that has its index. The pieces must not change afterwards. */
  async append(pieces: readonly Uint8Array[]): Promise<void> {
    for (const [index, piece] of pieces.entries()) {
      if (piece.length > 0) (this.#lists[index] ??= { written: [], waiting: [] }).waiting.push(piece);
      this.#waitingBytes += piece.length;
    }
    if (this.#waitingBytes > MEMORY_BYTES) await this.#write();
  }

  /** The numbers of the lists that hold anything. */
  get lists(): number[] {
    return this.#lists.flatMap((_list, index) => index);
  }

  async *read(index: number): AsyncGenerator<Uint8Array> {
    const { written = [], waiting = [] } = this.#lists[index] ?? {};
    const path = this.#file as string;
    for (const extent of written) {
      const { bytes } = await this.#runJob('readPart', { path, ...extent });
      if (bytes.length < extent.maxBytes)
        throw new ShardkeepError('IO', `The temporary file ${path} has been cut short.`);
      yield bytes;
    }
    yield* waiting;
  }

  async discard(): Promise<void> {
    if (this.#file !== undefined) await this.#runJob('removeFile', { file: this.#file }).catch(ignore);
  }

  async #write(): Promise<void> {
    const isFirst = this.#file === undefined;
    const file = (this.#file ??= join(tmpdir(), `shardkeep-${randomBytes(8).toString('hex')}.tmp`));
    const pieces: Uint8Array[] = [];
    for (const { written, waiting } of this.#lists.filter((list) => list !== undefined)) {
      const maxBytes = waiting.reduce((total, { length }) => total + length, 0);
      if (maxBytes > 0) written.push({ position: this.#fileBytes, maxBytes });
      this.#fileBytes += maxBytes;
      for (const piece of waiting.splice(0)) pieces.push(piece);
    }
    this.#waitingBytes = 0;
    await this.#runJob('appendScratch', { file, bytes: Buffer.concat(pieces), isFirst });
  }
}
