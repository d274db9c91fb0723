import { ByteReader } from '../../protocol/byte-reader.js';
import { GROUP_HEADER_BYTES, START_OF_WAL } from '../wal/format.js';
import { WalReader, type Group } from '../wal/reader.js';
import { readRecord, RecordType, type WalRecord } from '../wal/records.js';
import { createWalFile, walFiles, WalWriter } from '../wal/writer.js';
import { loadCheckpoint, saveCheckpoint, takeSnapshot } from './checkpoint.js';
import type { SavedCheckpoint } from './checkpointer.js';
import type { Ledger } from './ledger.js';
import type { Models } from './models.js';
import type { ShardDirectory } from './shard-directory.js';
import type { ShardFile } from './shard-file.js';

/** What a shard keeps in memory, and where it keeps it on disk. */
export interface ShardState {
  directory: ShardDirectory;
  salt: number;
  ledger: Ledger;
  models: Models;
}

/** Writes the files of a shard that holds nothing. */
export async function createShardFiles({ directory, ledger, models }: ShardState): Promise<void> {
  const files = walFiles(directory);
  for (const file of files) createWalFile(file);
  await saveCheckpoint(directory, takeSnapshot(START_OF_WAL, ledger, models));
  await directory.close();
}

/** Loads the checkpoint and replays the WAL. It changes nothing that replays, so it can be repeated. */
export async function recoverState(state: ShardState): Promise<{ wal: WalWriter; saved: SavedCheckpoint }> {
  const { directory, salt, ledger, models } = state;
  const checkpoint = await loadCheckpoint(directory, ledger, models);
  replayAll(checkpoint.carriedRecords, state);

  const files = walFiles(directory);
  const reader = new WalReader(files, salt, checkpoint.position);
  let last: Group | undefined;
  let replayedBytes = 0;
  for (last of reader.groups()) {
    replayAll(last.bytes.subarray(GROUP_HEADER_BYTES), state);
    replayedBytes += last.bytes.length;
  }

  // A later torn write could supply just the sector that a torn group lacks, and bring it to life.
  for (const { file, offset } of reader.tornHeaders) {
    file.write(Buffer.alloc(GROUP_HEADER_BYTES), 0, GROUP_HEADER_BYTES, offset);
  }
  // What was read may be only in the page cache. If the last sync failed, the last group and the files'
  // growth even count as clean, and reach the disk only by being written again.
  last?.file.write(last.bytes, 0, last.bytes.length, last.offset);
  for (const file of files) rewriteLastByte(file);
  await Promise.all([directory.syncFiles(), directory.syncNames()]);

  return {
    wal: new WalWriter(files, salt, last?.next ?? checkpoint.position),
    saved: { walFile: checkpoint.position.file, bytes: checkpoint.bytes, loggedBytes: -replayedBytes },
  };
}

export function replay(record: WalRecord, { ledger, models }: ShardState): void {
  ledger.record(record);
  if (record.type === RecordType.Commit) {
    models.applyDurable(record.effects);
  } else if (record.type === RecordType.Decision) {
    models.applyDurable(ledger.commit(record.transaction, 0));
  } else if (record.type === RecordType.Committed) {
    models.applyDurable(ledger.commit(record.transaction, record.decisionGroup));
  }
}

function replayAll(records: Buffer, state: ShardState): void {
  for (const reader = new ByteReader(records); !reader.done;) replay(readRecord(reader), state);
}

function rewriteLastByte(file: ShardFile): void {
  const byte = Buffer.alloc(1);
  const position = file.size() - 1;
  file.read(byte, 0, 1, position);
  file.write(byte, 0, 1, position);
}
