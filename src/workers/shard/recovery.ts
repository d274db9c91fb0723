import { join } from 'node:path';
import { ByteReader, Malformed } from '../../protocol/byte-reader.js';
import { CLOSED } from '../store/layout.js';
import { GROUP_HEADER_BYTES } from '../wal/format.js';
import { WalReader, type Group } from '../wal/reader.js';
import { readRecord, RecordType, type WalRecord } from '../wal/records.js';
import { createWalFile, walFiles, WalWriter } from '../wal/writer.js';
import { blame } from './blame.js';
import { checkBounds } from './bounds.js';
import { checkpointFiles, loadCheckpoint, saveCheckpoint, type ShardCapture } from './checkpoint.js';
import type { SavedCheckpoint } from './checkpointer.js';
import type { ShardDirectory } from './shard-directory.js';
import type { ShardFile } from './shard-file.js';
import type { ShardState } from './state.js';

/** Writes the checkpoint and the empty WAL of a new shard. */
export async function createShardFiles(directory: ShardDirectory, capture: ShardCapture): Promise<void> {
  try {
    for (const file of walFiles(directory)) createWalFile(file);
    await saveCheckpoint(directory, capture);
    markClosed(directory);
  } finally {
    await directory.close();
  }
}

/** Lets a salvage know that a WAL which it finds damaged had nothing to lose. Nothing else relies on it. */
export function markClosed({ disk, path }: ShardDirectory): void {
  try {
    disk.create(join(path, CLOSED)).close();
  } catch {
    // The disk may be full.
  }
}

/** Loads the checkpoint and replays the WAL. It changes nothing that replays, so it can be repeated. */
export async function recoverState(state: ShardState): Promise<{ wal: WalWriter; saved: SavedCheckpoint }> {
  const { directory, salt } = state;
  const [checkpointFile] = checkpointFiles(directory);
  const checkpoint = await loadCheckpoint(checkpointFile, state);
  replayAll(checkpoint.carriedRecords, state, checkpointFile.path);

  const files = walFiles(directory);
  for (const file of files) file.checkHeader();
  const reader = new WalReader(files, salt, checkpoint.position);
  let last: Group | undefined;
  let replayedBytes = 0;
  for (const group of reader.groups()) {
    if (group.file !== last?.file) checkReplayed(state, (last?.file ?? checkpointFile).path);
    replayAll(group.bytes.subarray(GROUP_HEADER_BYTES), state, group.file.path);
    replayedBytes += group.bytes.length;
    last = group;
  }
  checkReplayed(state, (last?.file ?? checkpointFile).path);

  if (directory.readOnly) for (const file of files) file.markDirty();
  else await prepareToWrite(directory, files, reader, last);
  await Promise.all([directory.syncFiles(), directory.syncNames()]);

  return {
    wal: new WalWriter(files, salt, last?.next ?? checkpoint.position),
    saved: { position: checkpoint.position, bytes: checkpoint.bytes, loggedBytes: -replayedBytes },
  };
}

async function prepareToWrite(
  directory: ShardDirectory,
  files: ShardFile[],
  reader: WalReader,
  last: Group | undefined,
): Promise<void> {
  await directory.disk.remove(join(directory.path, CLOSED));
  // A later torn write could supply just the sector that a torn group lacks, and bring it to life.
  for (const { file, offset } of reader.tornHeaders) {
    file.write(Buffer.alloc(GROUP_HEADER_BYTES), 0, GROUP_HEADER_BYTES, offset);
  }
  // What was read may be only in the page cache. If the last sync failed, the last group and the files'
  // growth even count as clean, and reach the disk only by being written again.
  last?.file.write(last.bytes, 0, last.bytes.length, last.offset);
  for (const file of files) rewriteLastByte(file);
}

/** For an outcome that is decided once the WAL has been read. */
export function replay(record: WalRecord, state: ShardState): void {
  try {
    apply(record, state);
    checkBounds(state);
  } catch (error) {
    // Its prepare may come from the checkpoint or from either WAL file.
    throw blame(state.directory.path, error);
  }
}

/** `path` is the file that the records come from. */
export function replayAll(records: Buffer, state: ShardState, path = state.directory.path): void {
  try {
    for (const reader = new ByteReader(records); !reader.done;) apply(readRecord(reader), state);
  } catch (error) {
    throw blame(path, error);
  }
}

function checkReplayed(state: ShardState, path: string): void {
  try {
    checkBounds(state);
  } catch (error) {
    throw blame(path, error);
  }
}

function apply(record: WalRecord, { ledger, models }: ShardState): void {
  if (record.type === RecordType.Prepare && !arePeers(record.peers, ledger.witnessedGroups.length))
    throw new Malformed(
      `a transaction is shared with the shards [${record.peers.join(', ')}], which is impossible`,
    );
  models.applyDurable(ledger.record(record));
}

function arePeers(peers: readonly number[], shards: number): boolean {
  return peers.length > 0 && peers.length < shards && peers.every((peer) => peer < shards);
}

function rewriteLastByte(file: ShardFile): void {
  const byte = Buffer.alloc(1);
  const position = file.size() - 1;
  file.read(byte, 0, 1, position);
  file.write(byte, 0, 1, position);
}
