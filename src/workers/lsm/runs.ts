// A run has each key at most once. Of several runs that have a key, the newest counts. Runs never change: they are replaced.
import { LATEST, type Cursor, type Entry } from './entry.js';
import { firstEndingAfter, isBefore, isEmpty, overlap, type Key, type Range } from './keys.js';
import type { Window } from './window.js';

export interface Reading {
  reverse: boolean;
  sequence: number;
  window: Window;
}

/** A write buffer or a sorted file. */
export interface Source {
  /** The entry is valid until the next look-up. */
  find(key: Key, hash: number, sequence: number): Entry | undefined;
  mayHoldStem(stem: Buffer, hash: number): boolean;
  /** From `start` on, or in reverse from just before it. */
  cursor(start: Buffer, reading: Reading): Cursor;
  bytesBefore(key: Buffer): number;
}

// These two are classes so that V8 sees one shape of each. Spreading an object makes another, and slows every look-up.

/** The part of a source that still counts. Clearing a range and merging one just cut slices. */
export class Slice implements Range {
  readonly source: Source;
  readonly from: Buffer;
  readonly to: Buffer;

  constructor(source: Source, { from, to }: Range) {
    this.source = source;
    this.from = from;
    this.to = to;
  }
}

export class Run {
  /** It passes to the run that replaces this one. Runs that have been written since the opening count up from 1. */
  readonly id: number;
  /** Sorted, and apart. */
  readonly slices: readonly Slice[];
  /** What its sources took from this sequence number on is not part of it. */
  readonly sequence: number;

  constructor(id: number, slices: readonly Slice[], sequence = LATEST) {
    this.id = id;
    this.slices = slices;
    this.sequence = sequence;
  }

  /** The entry may be a tombstone. */
  find(key: Key, hash: number): Entry | undefined {
    const { slices } = this;
    const index = firstEndingAfter(slices, key.bytes, key.length);
    if (index === slices.length || key.compare(slices[index].from) < 0) return undefined;
    return slices[index].source.find(key, hash, this.sequence);
  }

  withSlices(slices: readonly Slice[]): Run {
    return new Run(this.id, slices, this.sequence);
  }
}

export function within(slices: readonly Slice[], range: Range): Slice[] {
  const found: Slice[] = [];
  for (let index = firstEndingAfter(slices, range.from, range.from.length); index < slices.length; index++) {
    const part = overlap(slices[index], range);
    if (isEmpty(part)) break;
    found.push(new Slice(slices[index].source, part));
  }
  return found;
}

/** Takes a range out, and puts `replacement` in its place. */
export function cut(slices: readonly Slice[], range: Range, replacement: readonly Slice[] = []): Slice[] {
  const first = firstEndingAfter(slices, range.from, range.from.length);
  const last = firstEndingAfter(slices, range.to, range.to.length);
  const [before, after] = [slices.slice(0, first), slices.slice(last)];
  if (first < slices.length && isBefore(slices[first].from, range.from))
    before.push(new Slice(slices[first].source, { from: slices[first].from, to: range.from }));
  if (after.length > 0 && isBefore(after[0].from, range.to))
    after[0] = new Slice(after[0].source, { from: range.to, to: after[0].to });
  return before.concat(replacement, after);
}

export function sourcesOf(runs: Iterable<Run>): Set<Source> {
  const sources = new Set<Source>();
  for (const { slices } of runs) for (const { source } of slices) sources.add(source);
  return sources;
}

export function bytesWithin(runs: readonly Run[], range: Range): number {
  return runs
    .flatMap(({ slices }) => within(slices, range))
    .reduce((total, { source, from, to }) => total + source.bytesBefore(to) - source.bytesBefore(from), 0);
}
