import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { FileSet } from './file-set.js';
import { IndexPage, MAX_PAGES } from './index-page.js';

/** One section that lists the files and their pages, then two for each page. It copies no page. */
export function snapshotFiles(files: FileSet): Uint8Array[] {
  const list = new ByteWriter();
  const pageSections: Uint8Array[] = [];
  list.u32(files.lastNumber);
  list.u32(files.lastGeneration);
  for (const { number, chunks, index } of files.byNumber.values()) {
    list.u32(number);
    list.u32(chunks.generation);
    list.u32(index.pages.filter((page) => page !== undefined).length);
    for (const [pageNumber, page] of index.pages.entries()) {
      if (page === undefined) continue;
      list.u32(pageNumber);
      for (const words of page.snapshot()) {
        pageSections.push(new Uint8Array(words.buffer, words.byteOffset, words.byteLength));
      }
    }
  }
  return [list.view(), ...pageSections];
}

export function loadFiles(files: FileSet, nextSection: () => Buffer): void {
  const nextWords = (): Uint32Array => {
    const section = nextSection();
    if (section.length % 4 !== 0) throw new Malformed('an index page has an impossible length');
    return new Uint32Array(section.buffer, section.byteOffset, section.length >>> 2);
  };
  const list = new ByteReader(nextSection());
  files.lastNumber = list.u32();
  files.lastGeneration = list.u32();
  while (!list.done) {
    const { index } = files.put(list.u32(), list.u32());
    for (let pages = list.u32(); pages > 0; pages--) {
      const number = list.u32();
      if (number < index.pages.length || number >= MAX_PAGES)
        throw new Malformed('an index page has an impossible number');
      index.pages[number] = IndexPage.load(files.chunkSize, nextWords(), nextWords());
    }
  }
}
