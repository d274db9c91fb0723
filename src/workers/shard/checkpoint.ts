import { join } from 'node:path';
import { ByteReader } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { CHECKPOINT, PENDING_CHECKPOINT } from '../store/layout.js';
import type { WalPosition } from '../wal/format.js';
import { writeRecord } from '../wal/records.js';
import type { Ledger } from './ledger.js';
import type { Models } from './models.js';
import { readSections, writeSections } from './sections.js';
import type { ShardDirectory } from './shard-directory.js';

/** A shard's state at one position of its WAL. */
export interface Snapshot {
  position: WalPosition;
  sections: Iterable<Uint8Array>;
}

export interface LoadedCheckpoint {
  position: WalPosition;
  /** WAL records to replay before the WAL itself. */
  carriedRecords: Buffer;
  bytes: number;
}

export function takeSnapshot(position: WalPosition, ledger: Ledger, models: Models): Snapshot {
  const summary = new ByteWriter();
  summary.u8(position.file);
  summary.u64(position.offset);
  summary.u64(position.group);
  summary.u64(position.fileBytes);
  summary.u64(ledger.lastTransaction);
  for (const group of ledger.witnessedGroups) summary.u64(group);
  summary.bytes(Uint8Array.from(models.byId.keys()));
  for (const record of ledger.carriedRecords()) writeRecord(summary, record);
  const states = [...models.byId.values()].map((model) => model.snapshot());

  function* sections(): Generator<Uint8Array> {
    yield summary.view();
    for (const state of states) yield* state;
  }
  return { position, sections: sections() };
}

/** Replaces the checkpoint atomically and durably. Returns its size in bytes. */
export async function saveCheckpoint(directory: ShardDirectory, { sections }: Snapshot): Promise<number> {
  const file = directory.file(PENDING_CHECKPOINT, 'CKPT');
  let bytes: number;
  try {
    bytes = await writeSections(file, sections);
    // Small values are safe in the WAL alone, so the data files must be synced before it is released.
    await directory.syncFiles();
    await file.close();
    await directory.disk.rename(file.path, join(directory.path, CHECKPOINT));
  } catch (error) {
    directory.remove(file);
    await directory.awaitRemovals();
    throw error;
  }
  await directory.syncNames();
  return bytes;
}

export async function loadCheckpoint(
  directory: ShardDirectory,
  ledger: Ledger,
  models: Models,
): Promise<LoadedCheckpoint> {
  const file = directory.file(CHECKPOINT, 'CKPT');
  try {
    const nextSection = readSections(file);
    const summary = new ByteReader(nextSection());
    const position = {
      file: summary.u8(),
      offset: summary.u64(),
      group: summary.u64(),
      fileBytes: summary.u64(),
    };
    ledger.lastTransaction = summary.u64();
    for (const shard of ledger.witnessedGroups.keys()) ledger.witnessedGroups[shard] = summary.u64();
    for (const id of summary.bytes()) models.get(id).load(nextSection);
    return { position, carriedRecords: summary.buffer.subarray(summary.skip(0)), bytes: file.size() };
  } finally {
    await file.close();
  }
}
