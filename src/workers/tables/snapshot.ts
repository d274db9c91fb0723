import type { BTree } from '../../protocol/btree.js';
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { KIB } from '../../protocol/limits.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { readKey, writeKey } from '../../protocol/tables/operations.js';
import { loadFiles, snapshotFiles } from '../blocks/snapshot.js';
import { TableSet } from './table-set.js';
import type { Entry } from './table.js';

const SECTION_BYTES = 64 * KIB;

/** The sections of the value store, one that lists the tables, and then the entries of each in key order. */
export function snapshotTables(tables: TableSet): Iterable<Uint8Array> {
  const values = snapshotFiles(tables.values.files);
  const list = new ByteWriter();
  const trees: BTree<RawKey, Entry>[] = [];
  for (const [number, { tree, highestKey }] of tables.byNumber) {
    list.u32(number);
    list.u64(tree.size);
    writeKey(list, highestKey);
    // A clone shares its nodes until either side changes them.
    trees.push(tree.clone());
  }

  return (function* sections(): Generator<Uint8Array> {
    yield* values;
    yield list.view();
    for (const tree of trees) yield* entrySections(tree);
  })();
}

/** Each section is valid until the next is asked for. */
function* entrySections(tree: BTree<RawKey, Entry>): Generator<Uint8Array> {
  const section = new ByteWriter();
  for (const [key, entry] of tree.entries(undefined, ['', 0])) {
    writeKey(section, key);
    section.u64(entry < 0 ? -2 * entry + 1 : 2 * entry);
    if (section.length < SECTION_BYTES) continue;
    yield section.view();
    section.reset();
  }
  if (section.length > 0) yield section.view();
}

export function loadTables(tables: TableSet, nextSection: () => Buffer): void {
  loadFiles(tables.values.files, nextSection);
  for (const list = new ByteReader(nextSection()); !list.done;) {
    const table = tables.obtain(list.u32());
    let remaining = list.u64();
    table.highestKey = readKey(list);
    while (remaining > 0) {
      for (const section = new ByteReader(nextSection()); !section.done; remaining--) {
        const key = readKey(section);
        const word = section.u64();
        if (word === 1) throw new Malformed('a key has the mark 0');
        table.tree.set(key, word % 2 === 0 ? word / 2 : (1 - word) / 2);
        tables.keyBytes += TableSet.bytesOf(key);
      }
    }
    if (remaining < 0) throw new Malformed('a table has more keys than its count');
  }
}
