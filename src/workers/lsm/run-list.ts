// The section of a checkpoint that lists the sorted files, and then the runs that are made of them.
import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import { contains, isBefore, isEmpty, type Range } from './keys.js';
import type { FileFacts } from './paged-file.js';
import { Slice, type Run } from './runs.js';
import type { SortedFile } from './sorted-file.js';
import { fileOf, filesOf, type Tree } from './tree.js';

const IS_CLEAN = 1;
const HAS_STEMS = 2;

export function writeRuns(runs: readonly Run[]): Buffer {
  const [section, files] = [new ByteWriter(), filesOf(runs)];
  section.u32(files.length);
  for (const { facts } of files) {
    for (const word of [facts.number, facts.salt, facts.bytes, facts.rootAt, facts.dataPages])
      section.u32(word);
    section.u64(facts.weight);
    section.u8((facts.isClean ? IS_CLEAN : 0) | (facts.hasStems ? HAS_STEMS : 0));
    writeRange(section, facts);
  }
  for (const { slices } of runs) {
    section.u32(slices.length);
    for (const slice of slices) {
      const { facts } = fileOf(slice);
      const isWhole = contains(slice, facts);
      section.u32(facts.number);
      section.u8(Number(isWhole));
      if (!isWhole) writeRange(section, slice);
    }
  }
  return section.view();
}

/** It opens no file. */
export function readRuns(section: ByteReader, tree: Tree): void {
  const files = new Map<number, SortedFile>();
  for (let count = section.u32(); count > 0; count--) {
    const facts = readFacts(section);
    if (files.has(facts.number)) throw new Malformed('a sorted file is listed twice');
    files.set(facts.number, tree.files.adopt(facts));
  }
  while (!section.done) {
    const slices: Slice[] = [];
    for (let count = section.u32(); count > 0; count--) {
      const source = files.get(section.u32());
      if (source === undefined) throw new Malformed('a run has a file that is not listed');
      const { from, to } = section.u8() === 1 ? source.facts : readRange(section);
      if (!contains(source.facts, { from, to }) || isBefore(from, slices.at(-1)?.to ?? from))
        throw new Malformed('the files of a run are out of order');
      slices.push(new Slice(source, { from, to }));
    }
    tree.addRun(slices);
  }
}

function readFacts(section: ByteReader): FileFacts {
  const [number, salt, bytes, rootAt, dataPages] = Array.from({ length: 5 }, () => section.u32());
  const [weight, flags] = [section.u64(), section.u8()];
  const [isClean, hasStems] = [(flags & IS_CLEAN) !== 0, (flags & HAS_STEMS) !== 0];
  if (number === 0 || number >= 1e9 || rootAt <= FILE_HEADER_BYTES || rootAt >= bytes || dataPages === 0)
    throw new Malformed('a sorted file has an impossible layout');
  return { number, salt, bytes, rootAt, dataPages, weight, isClean, hasStems, ...readRange(section) };
}

function writeRange(section: ByteWriter, { from, to }: Range): void {
  section.bytes(from);
  section.bytes(to);
}

function readRange(section: ByteReader): Range {
  const range = { from: section.bytes(), to: section.bytes() };
  if (isEmpty(range)) throw new Malformed('a range of keys is empty');
  return range;
}
