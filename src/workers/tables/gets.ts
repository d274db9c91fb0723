import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BlockId } from '../../protocol/blocks/block-key.js';
import { WHOLE_BLOCK } from '../../protocol/blocks/queries.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { RawKey } from '../../protocol/tables/keys.js';
import { Found, IS_STALE, NOW, readKey, Wanted } from '../../protocol/tables/operations.js';
import { writeTime } from '../../protocol/tables/ttl.js';
import { answerReads, checkReadBytes, type FoundBlock } from '../blocks/reads.js';
import { isBlock, Kind } from '../lsm/entry.js';
import { blame } from '../shard/blame.js';
import type { Answer } from '../shard/model.js';
import { writeBytes } from './effects.js';
import { blockOf, deadlineOf, valueEndOf, versionOf } from './payloads.js';
import type { View } from './snapshots.js';
import type { TableSet } from './table-set.js';

/** More keys than this take turns with other requests. */
const KEYS_AT_ONCE = 256;

interface Cell {
  table: number;
  key: RawKey;
}

/** The answer as far as the large values, which are read last. */
interface Findings {
  head: ByteWriter;
  blocks: BlockId[];
}

const sharedHead = new ByteWriter();

/** All keys are looked up in one moment, so the answer never shows half of a commit. */
export function answerGet(tables: TableSet, snapshot: number, query: ByteReader, answer: Answer): void {
  const wanted = query.u8();
  const cells: Cell[] = [];
  for (let count = query.u32(); count > 0; count--) {
    const table = (wanted & Wanted.OneTable) !== 0 && cells.length > 0 ? cells[0].table : query.u32();
    cells.push({ table, key: readKey(query) });
  }
  if (cells.length > KEYS_AT_ONCE) {
    lookUpInTurns(tables, snapshot, wanted, cells, answer).catch((error: unknown) => answer.fail(error));
    return;
  }
  sharedHead.reset();
  const findings: Findings = { head: sharedHead, blocks: [] };
  lookUp(tables, tables.view(snapshot), wanted, cells, findings);
  finish(tables, findings, answer);
}

export function answerTimeLeft(tables: TableSet, snapshot: number, query: ByteReader, answer: Answer): void {
  const [table, key] = [query.u32(), readKey(query)];
  try {
    const view = tables.view(snapshot);
    const entry = tables.find(view, table, key);
    const timeLeft = entry === undefined ? 0 : Math.max(0, deadlineOf(entry) - view.time);
    answer.now((frame) => writeTime(frame, timeLeft));
  } catch (error) {
    throw blame(tables.directory.path, error);
  }
}

function lookUp(
  tables: TableSet,
  view: View,
  wanted: number,
  cells: readonly Cell[],
  findings: Findings,
): void {
  const { head, blocks } = findings;
  const comparesWithNow = (wanted & Wanted.Staleness) !== 0 && view.changes !== tables.changes;
  try {
    for (const { table, key } of cells) {
      const now = comparesWithNow ? versionOf(tables.find(tables, table, key)) : undefined;
      const entry = tables.find(view, table, key);
      const version = versionOf(entry, (wanted & Wanted.Versions) !== 0);
      const staleness = (now ?? version) === version ? 0 : IS_STALE;
      if (entry === undefined) {
        head.u8(Found.Absent | staleness);
        continue;
      }
      const hasValue = (wanted & Wanted.Values) !== 0 && entry.kind !== Kind.Mark;
      const withValue = isBlock(entry.kind) ? Found.LargeValue : Found.SmallValue;
      head.u8((hasValue ? withValue : Found.NoValue) | staleness);
      head.u64(version);
      if (!hasValue) continue;
      if (isBlock(entry.kind)) {
        blocks.push(blockOf(entry));
      } else {
        const end = valueEndOf(entry);
        head.u32(end - entry.start);
        writeBytes(head, entry.bytes, entry.start, end);
      }
    }
  } catch (error) {
    throw blame(tables.directory.path, error);
  }
}

function finish(tables: TableSet, { head, blocks }: Findings, answer: Answer): void {
  if (blocks.length === 0) {
    answer.now((frame) => writeBytes(frame, head.buffer, 0, head.length));
    return;
  }
  const [found, bytes] = [blocks.map((id): FoundBlock => tables.values.get(id)), head.take()];
  checkReadBytes(found.reduce((total, { layout }) => total + layout.size, bytes.length));
  answerReads(found, WHOLE_BLOCK, answer, (frame) => frame.raw(bytes));
}

async function lookUpInTurns(
  tables: TableSet,
  snapshot: number,
  wanted: number,
  cells: readonly Cell[],
  answer: Answer,
): Promise<void> {
  const own = snapshot === NOW ? tables.openSnapshot() : undefined;
  const findings: Findings = { head: new ByteWriter(), blocks: [] };
  try {
    for (let start = 0; start < cells.length; start += KEYS_AT_ONCE) {
      if (start > 0) await nextTurn();
      lookUp(
        tables,
        own ?? tables.view(snapshot),
        wanted,
        cells.slice(start, start + KEYS_AT_ONCE),
        findings,
      );
      checkReadBytes(findings.head.length);
    }
    finish(tables, findings, answer);
  } finally {
    if (own !== undefined) tables.closeSnapshot(own);
  }
}
