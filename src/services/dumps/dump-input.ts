import { ShardkeepError } from '../../protocol/errors.js';
import type { ReadDumpJob, RunJob } from '../../protocol/jobs.js';
import { MIB } from '../../protocol/limits.js';
import type { Load } from '../../protocol/link/dumps.js';
import type { PartSource } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { decompressed } from './gunzip.js';
import { Scratch } from './scratch.js';

/** The bytes of a dump, for one pass or two. A file is read again, and a stream is copied as it passes. */
export class DumpInput {
  /** What to call it in a message. */
  readonly name: string;
  readonly #source: Load['source'];
  readonly #runJob: RunJob;
  readonly #stop: Stop;
  readonly #copy: Scratch;
  #mayRepeat = true;
  #passes = 0;
  #fileIdentity: string | undefined;
  /** Before decompression: the size of a file or what has come of a stream, and what all passes have read. */
  #size = 0;
  #readBytes = 0;

  constructor(source: Load['source'], runJob: RunJob, stop: Stop) {
    this.name = typeof source === 'string' ? source : 'The stream';
    this.#source = source;
    this.#runJob = runJob;
    this.#stop = stop;
    this.#copy = new Scratch(runJob);
  }

  /** Each of two passes counts for half. */
  get progress(): { doneBytes: number; totalBytes: number } {
    return { doneBytes: Math.floor(this.#readBytes / (this.#mayRepeat ? 2 : 1)), totalBytes: this.#size };
  }

  /** One pass. Each part but the last has at least the bytes that are wanted as it is gathered. */
  async *parts(wantedBytes: () => number): AsyncGenerator<ReadDumpJob['source']> {
    let gathered: Uint8Array[] = [];
    let bytes = 0;
    const take = (): Uint8Array => {
      const part = gathered.length === 1 ? gathered[0] : Buffer.concat(gathered);
      [gathered, bytes] = [[], 0];
      return part;
    };
    for await (const chunk of decompressed(this.name, this.#chunks())) {
      this.#stop.throwIfAborted();
      gathered.push(chunk);
      bytes += chunk.length;
      if (bytes >= wantedBytes()) yield { bytes: take(), isLast: false };
    }
    yield { bytes: take(), isLast: true };
  }

  expectNoSecondPass(): void {
    this.#mayRepeat &&= this.#passes > 1;
  }

  discard(): Promise<void> {
    return this.#copy.discard();
  }

  async *#chunks(): AsyncGenerator<Uint8Array> {
    const source = this.#source;
    const isFirst = ++this.#passes === 1;
    const chunks =
      typeof source === 'string'
        ? this.#readFile(source)
        : isFirst
          ? this.#readStream(source)
          : this.#copy.read(0);
    for await (const chunk of chunks) {
      // The copy comes back in longer pieces, and a job's results are in proportion to its part.
      for (let start = 0; start < chunk.length; start += MIB) {
        const piece = chunk.length > MIB ? new Uint8Array(chunk.subarray(start, start + MIB)) : chunk;
        this.#readBytes += piece.length;
        yield piece;
      }
    }
  }

  async *#readFile(path: string): AsyncGenerator<Uint8Array> {
    for (let position = 0; ;) {
      const { bytes, size, identity } = await this.#runJob('readPart', { path, position, maxBytes: MIB });
      if ((this.#fileIdentity ??= identity) !== identity)
        throw new ShardkeepError('CONFLICT', `${path} changed while it was being loaded. Load it again.`);
      this.#size = size;
      yield bytes;
      position += bytes.length;
      if (bytes.length === 0 || position >= size) return;
    }
  }

  async *#readStream(source: PartSource): AsyncGenerator<Uint8Array> {
    for await (const part of source(MIB, this.#stop)) {
      const chunk = new Uint8Array(part);
      this.#size += chunk.length;
      if (this.#mayRepeat) await this.#copy.append([chunk]);
      yield chunk;
    }
  }
}
