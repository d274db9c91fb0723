import { ignore } from '../../protocol/errors.js';
import type { Tuning } from '../host.js';
import { checkpointsAgree } from '../shard/checkpoint.js';
import type { Task } from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import type { ShardFile } from '../shard/shard-file.js';
import { parseSortedFileName, sortedFileName } from '../store/layout.js';
import type { Cursor, Entry } from './entry.js';
import { FileBuilder } from './file-builder.js';
import { Filling, type WritePlan } from './filling.js';
import { contains, type Range } from './keys.js';
import type { FileFacts } from './paged-file.js';
import type { Source } from './runs.js';
import { SortedFile, type Caches } from './sorted-file.js';

/** A shard's sorted files. One is removed once no run, no reader and no checkpoint that an opening may use has it. */
export class SortedFiles {
  readonly directory: ShardDirectory;
  /** The bytes of the files that are kept only because a checkpoint names them. */
  obsoleteBytes = 0;
  readonly #caches: Caches;
  readonly #tuning: Tuning;
  readonly #all = new Set<SortedFile>();
  #named = new Set<SortedFile>();
  /** Files that the checkpoint does not name, and its newer copy may. */
  #doubtful: ShardFile[] = [];
  #lastNumber = 0;
  #hasListed = false;

  constructor(directory: ShardDirectory, caches: Caches, tuning: Tuning) {
    this.directory = directory;
    this.#caches = caches;
    this.#tuning = tuning;
  }

  get hasDoubtful(): boolean {
    return this.#doubtful.length > 0;
  }

  /** For a file that the checkpoint names. It is not opened yet. */
  adopt(facts: FileFacts): SortedFile {
    const file = new SortedFile(this.#fileOf(facts.number), facts, this.#caches);
    this.#lastNumber = Math.max(this.#lastNumber, facts.number);
    this.#all.add(file);
    this.#named.add(file);
    return file;
  }

  /** Writes one file from `first` on, in slices. `rest` is the entry that did not go in. The caller must `add` or `discard` it. */
  async write(
    first: Entry | undefined,
    cursor: Cursor,
    plan: WritePlan,
  ): Promise<{ file?: SortedFile; rest?: Entry }> {
    const filling = new Filling(first, cursor, plan, this.#startFile);
    try {
      while (filling.writeSlice()) {
        await filling.pacer.rest();
        plan.onRest();
      }
      const { builder, entry } = filling;
      const file = builder && new SortedFile(builder.file, await builder.finish(), this.#caches);
      return { file, rest: entry };
    } catch (error) {
      if (filling.builder !== undefined) this.directory.remove(filling.builder.file);
      throw error;
    }
  }

  add(files: readonly SortedFile[]): void {
    for (const file of files) this.#all.add(file);
  }

  discard(files: readonly SortedFile[]): void {
    for (const { file } of files) this.directory.remove(file);
  }

  /** From here on an opening may find these in a checkpoint, even if writing it seems to fail. */
  name(files: readonly SortedFile[]): void {
    for (const file of files) this.#named.add(file);
  }

  /** A checkpoint with just these is durable. */
  nameOnly(files: readonly SortedFile[]): void {
    this.#named = new Set(files);
    for (const file of this.#doubtful.splice(0)) this.directory.remove(file);
  }

  /**
   * Returns what lets the files within a range go once its clearing is durable. An opening replays that before it
   * reads any, so a full disk gets their space back without a new checkpoint.
   */
  unname(range: Range): Task {
    const cleared = [...this.#named].filter(({ facts }) => contains(range, facts));
    return () => cleared.forEach((file) => this.#named.delete(file));
  }

  /** Removes what is neither in use nor named. */
  collect(current: ReadonlySet<Source>, pinned: ReadonlySet<Source>): void {
    this.obsoleteBytes = 0;
    for (const file of this.#all) {
      if (current.has(file)) continue;
      if (this.#named.has(file)) {
        this.obsoleteBytes += file.facts.bytes;
      } else if (!pinned.has(file)) {
        this.#all.delete(file);
        this.directory.remove(file.file);
      }
    }
  }

  /** The files on disk that the checkpoint does not name: what a flush or a merge wrote after it. */
  strays(): ShardFile[] {
    const known = new Set([...this.#all].map(({ facts }) => facts.number));
    return this.#numbersOnDisk()
      .filter((number) => !known.has(number))
      .map((number) => this.#fileOf(number));
  }

  async removeStrays(): Promise<void> {
    const strays = this.strays();
    if (strays.length > 0 && !checkpointsAgree(this.directory)) this.#doubtful = strays;
    else for (const { path } of strays) await this.directory.disk.remove(path).catch(ignore);
  }

  readonly #startFile = ({ key }: Entry): FileBuilder =>
    new FileBuilder(this.#newFile(), key, this.#tuning.pageBytes);

  #newFile(): ShardFile {
    if (!this.#hasListed) this.#lastNumber = Math.max(this.#lastNumber, ...this.#numbersOnDisk());
    this.#hasListed = true;
    return this.#fileOf(++this.#lastNumber);
  }

  #numbersOnDisk(): number[] {
    return this.directory.list().flatMap((name) => parseSortedFileName(name) ?? []);
  }

  #fileOf(number: number): ShardFile {
    return this.directory.file(sortedFileName(number), 'SORT', number);
  }
}
