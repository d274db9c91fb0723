import type { Task } from '../shard/model.js';
import { Kind, LATEST, type Entry } from './entry.js';
import { ALL_KEYS, type Key, type Range } from './keys.js';
import type { RecentKeys } from './recent-keys.js';
import { cut, Run, Slice, sourcesOf, within, type Source } from './runs.js';
import { SortedFile } from './sorted-file.js';
import type { SortedFiles } from './sorted-files.js';
import { WriteBuffer } from './write-buffer.js';

/** The runs of one moment, whose files and buffers stay until it is released. */
export interface Pin {
  runs: readonly Run[];
  /** Whether the run is to lose its buffer once that has been flushed, and read the files instead. */
  readonly follows: (run: Run) => boolean;
  /** The ranges that have been cleared since, for a pin that wants to know. */
  readonly cleared?: Range[];
}

export function bufferRun(id: number, buffer: WriteBuffer, sequence = LATEST): Run {
  return new Run(id, [new Slice(buffer, ALL_KEYS)], sequence);
}

export function wholeSlice(source: SortedFile): Slice {
  return new Slice(source, source.facts);
}

/** For a slice of a run that lies in files. */
export function fileOf({ source }: Slice): SortedFile {
  if (source instanceof SortedFile) return source;
  throw new Error('a write buffer was taken for a sorted file');
}

export function filesOf(runs: Iterable<Run>): SortedFile[] {
  return [...sourcesOf(runs)].filter((source) => source instanceof SortedFile);
}

/**
 * A log-structured merge tree, which holds all the tables of a shard. A flush or a merge changes which runs hold the
 * entries and never the entries, so neither is logged: until the next checkpoint, an opening just does without them.
 */
export class Tree {
  readonly files: SortedFiles;
  readonly bufferBytes: number;
  /** It takes the writes. */
  buffer: WriteBuffer;
  /** The buffers that take no more and have yet to be flushed, oldest first. */
  readonly frozen: { id: number; buffer: WriteBuffer }[] = [];
  /** The newest first: that of `buffer`, those of `frozen`, and then those in files. */
  runs: readonly Run[];
  /** The runs that merges are at work on. They stay in `runs` even when they are empty. */
  readonly busy = new Set<number>();
  /** Called when files have been added or are no longer needed. Until it is set, no file is removed. */
  onChange: (() => void) | undefined;
  readonly #pins = new Set<Pin>();
  readonly #recentKeys: RecentKeys;
  #spareMemory: Buffer | undefined;
  #lastId = 0;

  constructor(files: SortedFiles, bufferBytes: number, recentKeys: RecentKeys) {
    this.#recentKeys = recentKeys;
    this.files = files;
    this.bufferBytes = bufferBytes;
    this.buffer = this.#newBuffer();
    this.runs = [bufferRun(++this.#lastId, this.buffer)];
  }

  get bufferedBytes(): number {
    return this.frozen.reduce((total, { buffer }) => total + buffer.usedBytes, this.buffer.usedBytes);
  }

  get fileRuns(): readonly Run[] {
    return this.runs.slice(1 + this.frozen.length);
  }

  /** The newest entry of a key, unless that is a tombstone. `runs` are those of the present, or of a pin. */
  find(runs: readonly Run[], key: Key): Entry | undefined {
    const hash = key.hash();
    for (let index = this.#recentKeys.runsWithout(runs, hash); index < runs.length; index++) {
      const entry = runs[index].find(key, hash);
      if (entry !== undefined) return entry.kind === Kind.Tombstone ? undefined : entry;
    }
    return undefined;
  }

  /** Adds a run from a checkpoint, as the oldest. Its id is negative. */
  addRun(slices: readonly Slice[]): void {
    this.#lastId++;
    this.runs = [...this.runs, new Run(-this.#lastId, slices)];
  }

  /** Pins this moment. */
  pin(follows: Pin['follows']): Pin {
    const [{ id, slices }] = this.runs;
    return this.hold({ runs: this.runs.with(0, new Run(id, slices, this.buffer.sequence)), follows });
  }

  hold(pin: Pin): Pin {
    this.#pins.add(pin);
    return pin;
  }

  release(pin: Pin): void {
    const isOutdated = pin.runs.some(({ slices }, index) => slices !== this.runs.at(index)?.slices);
    if (this.#pins.delete(pin) && isOutdated) this.collect();
  }

  freeze(): void {
    if (this.buffer.keyCount === 0) return;
    this.frozen.push({ id: this.runs[0].id, buffer: this.buffer });
    this.buffer = this.#newBuffer();
    this.runs = [bufferRun(++this.#lastId, this.buffer), ...this.runs];
    this.#recentKeys.startRun(this.#lastId);
  }

  /** Returns what is to be done once that is durable. */
  clear(range: Range): Task {
    this.buffer.deleteRange(range);
    for (const { cleared } of this.#pins) cleared?.push(range);
    this.#setRuns(
      this.runs.map((run, index) => (index === 0 ? run : run.withSlices(cut(run.slices, range)))),
    );
    const unname = this.files.unname(range);
    return () => {
      unname();
      this.collect();
    };
  }

  /** The sequence numbers at which the oldest frozen buffer will be read once it has been flushed, ascending. */
  readersOfFrozen(): number[] {
    const runs = [...this.#pins].flatMap((pin) => pin.runs.filter(pin.follows));
    const partial = runs.filter(({ id, sequence }) => id === this.frozen[0].id && sequence !== LATEST);
    return [...new Set(partial.map(({ sequence }) => sequence))].sort((a, b) => a - b);
  }

  /** Puts files in the place of the oldest frozen buffer. */
  replaceFrozen(files: readonly SortedFile[]): void {
    const [{ id, buffer }] = this.frozen.splice(0, 1);
    const flushed = files.map(wholeSlice);
    const replace = (run: Run): Run =>
      run.id === id ? run.withSlices(run.slices.flatMap((slice) => within(flushed, slice))) : run;
    for (const pin of this.#pins) pin.runs = pin.runs.map((run) => (pin.follows(run) ? replace(run) : run));
    this.files.add(files);
    this.#setRuns(this.runs.map(replace));
    if (!this.#pinnedSources().has(buffer) && buffer.bytes.length <= 2 * this.bufferBytes)
      this.#spareMemory = buffer.bytes;
    this.collect();
  }

  /** Takes a range out of adjacent runs, and gives the oldest of them `merged` for it. */
  replaceRange(ids: readonly number[], range: Range, merged: readonly Slice[]): void {
    const replace = (run: Run): Run =>
      run.withSlices(cut(run.slices, range, run.id === ids.at(-1) ? merged : []));
    this.#setRuns(this.runs.map((run) => (ids.includes(run.id) ? replace(run) : run)));
  }

  /** Puts another file, or none, in the place of one that is damaged. */
  replaceFile(damaged: SortedFile, rebuilt: readonly SortedFile[]): void {
    const replace = (slice: Slice): Slice[] =>
      slice.source === damaged ? within(rebuilt.map(wholeSlice), slice) : [slice];
    this.files.add(rebuilt);
    this.#setRuns(this.runs.map((run) => run.withSlices(run.slices.flatMap(replace))));
  }

  collect(): void {
    if (this.onChange === undefined) return;
    this.#setRuns(this.runs);
    this.files.collect(sourcesOf(this.runs), this.#pinnedSources());
    this.onChange();
  }

  #setRuns(runs: readonly Run[]): void {
    this.runs = runs.filter(
      ({ id, slices }, index) => slices.length > 0 || index <= this.frozen.length || this.busy.has(id),
    );
  }

  #pinnedSources(): Set<Source> {
    return sourcesOf(new Set([...this.#pins].flatMap(({ runs }) => runs)));
  }

  /** Memory that is used again waits for no garbage collection. A commit that does not fit makes it grow. */
  #newBuffer(): WriteBuffer {
    return new WriteBuffer(this.#recentKeys, (minBytes) => {
      const spare = this.#spareMemory;
      this.#spareMemory = undefined;
      if (spare !== undefined && spare.length >= minBytes) return spare;
      return Buffer.allocUnsafeSlow(Math.ceil(1.5 * Math.max(minBytes, this.bufferBytes)));
    });
  }
}
