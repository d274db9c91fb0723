// Reads what keys hold, for the feeds.
import { isDamage } from '../../protocol/errors.js';
import { SOMETHING } from '../../protocol/feeds/changes.js';
import { isBlock, Kind, type Entry } from '../lsm/entry.js';
import type { Prior } from '../tables/effects.js';
import { blockOf, valueEndOf } from '../tables/payloads.js';
import type { TableSet } from '../tables/table-set.js';

/** A small value is a view of the entry. */
export function valueOf(tables: TableSet, entry: Entry): Buffer {
  if (!isBlock(entry.kind)) return entry.bytes.subarray(entry.start, valueEndOf(entry));
  const { chunks, layout } = tables.values.get(blockOf(entry));
  const value = Buffer.allocUnsafe(layout.size);
  chunks.read(layout, 0, value);
  return value;
}

/** A record that is damaged may have passed any filter, so its removal is reported to all. */
export function formerValue(tables: TableSet, find: () => Entry | undefined): Buffer | undefined {
  try {
    const entry = find();
    return entry && valueOf(tables, entry);
  } catch (error) {
    if (!isDamage(error)) throw error;
    return SOMETHING;
  }
}

/** After an upgrade, a shard moves the small values of format 1 out of their blocks, with puts that change nothing. */
export function isRepacking(tables: TableSet, entry: Entry, prior: Prior): boolean {
  if (typeof prior === 'number' || entry.kind !== Kind.Value) return false;
  if (tables.values.findLive(prior)?.layout.size !== entry.end - entry.start) return false;
  const { table, raw } = entry.key;
  return formerValue(tables, () => tables.find(tables, table, raw))?.equals(entry.payload) === true;
}
