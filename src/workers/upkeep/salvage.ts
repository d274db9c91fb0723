// Makes a shard that cannot be opened fit to open. Damaged values are left for an inspection of the open shard.
import { dirname, join } from 'node:path';
import { isDamage } from '../../protocol/errors.js';
import type { Committed, RecoveredShard, ShardSettings } from '../../protocol/settings.js';
import type { Problem, SalvageReport, SalvageRequest } from '../../protocol/upkeep-api.js';
import type { Host } from '../host.js';
import { emptyState, type FullState } from '../models.js';
import { checkBounds } from '../shard/bounds.js';
import {
  captureShard,
  checkpointFiles,
  loadCheckpoint,
  saveCheckpoint,
  type LoadedCheckpoint,
} from '../shard/checkpoint.js';
import { replay, replayAll } from '../shard/recovery.js';
import type { ShardFile } from '../shard/shard-file.js';
import { CLOSED, isDataFile, isLogFolder } from '../store/layout.js';
import { markRecovering } from '../store/salvage-directory.js';
import { rebuildDamagedFiles } from '../tables/salvage.js';
import { START_OF_WAL } from '../wal/format.js';
import { readBytes } from '../wal/reader.js';
import { RecordType } from '../wal/records.js';
import { WalScavenger } from '../wal/scavenger.js';
import { createWalFile, walFiles } from '../wal/writer.js';
import { checkCheckpoint, findDamage } from './engine-files.js';
import { Quarantine } from './quarantine.js';

const UNKNOWN_EFFECTS = 'What they wrote is lost, and what they deleted or replaced may be back.';

/** All that can be read of a shard. */
interface Remains {
  state: FullState;
  lastGroup: number;
  lastDurableGroup: number;
  lastFound: WalScavenger['lastFound'];
  damagedFiles: Set<string>;
  lost: Problem[];
  hasCheckpoint: boolean;
}

export async function surveyShard(
  host: Host,
  settings: ShardSettings,
  witnessedGroup: number,
): Promise<RecoveredShard> {
  const { state, lastDurableGroup, lastFound } = await readRemains(host, settings, new Map(), witnessedGroup);
  const { directory, ledger } = state;
  try {
    // Other shards are about to act on its prepares and outcomes, which may be only in the page cache.
    for (const file of walFiles(directory)) if (file.hasHeader('nearly')) file.markDirty();
    // If the last sync failed, its group counts as clean, and reaches the disk only by being written again.
    if (lastFound !== undefined) {
      const { file, offset, bytes } = lastFound;
      file.write(readBytes(file, offset, bytes), 0, bytes, offset);
    }
    await directory.syncFiles();
    return ledger.describe(directory.path, lastDurableGroup);
  } finally {
    await directory.close();
  }
}

export async function salvageShard(host: Host, request: SalvageRequest): Promise<SalvageReport> {
  const { settings, committed, witnessedGroup } = request;
  const quarantine = new Quarantine(host.disk, settings.path, request.quarantine);
  const { state, lastGroup, damagedFiles, lost, hasCheckpoint } = await readRemains(
    host,
    settings,
    committed,
    witnessedGroup,
  );
  const { directory, ledger, models, tables } = state;
  try {
    for (const outcome of ledger.outcomes(committed)) replay(outcome, state);
    // Files that nothing names any more are removed on opening, and after a loss they may be all there is.
    if (lost.length > 0) for (const { path } of walFiles(directory)) damagedFiles.add(path);
    if (lost.length > 0 || !hasCheckpoint)
      for (const file of unnamedFiles(state, hasCheckpoint)) damagedFiles.add(file);
    const pages = await rebuildDamagedFiles(tables);
    const lostPages = pages.filter(({ range }) => range !== undefined);
    for (const { file } of pages) damagedFiles.add(file);
    for (const file of damagedFiles) await quarantine.keep(file);
    await quarantine.note(`shard-${settings.shard}.commits.ndjson`, lost);
    await quarantine.note(`shard-${settings.shard}.pages.ndjson`, lostPages);
    if (lost.length + lostPages.length > 0) await markRecovering(host.disk, settings.path);
    const needsCheckpoint = damagedFiles.size > 0 || tables.isInDoubt;
    for (const model of models.byId.values())
      await model.salvage((file) => mendHeader(file, quarantine, state));
    if (needsCheckpoint) {
      // A checkpoint that no opening accepts must not replace the files that a later attempt needs.
      checkBounds(state);
      // The checkpoint comes first. A crash must not leave an empty WAL where a damaged one was.
      await saveCheckpoint(
        directory,
        captureShard({ ...START_OF_WAL, group: lastGroup + 1 }, ledger, models),
      );
      for (const file of walFiles(directory)) createWalFile(file);
    }
    await Promise.all([directory.syncFiles(), directory.syncNames(), directory.syncNames(settings.path)]);
    return { lost, lostPages, quarantinedFiles: quarantine.copies };
  } finally {
    await directory.close();
  }
}

async function readRemains(
  host: Host,
  settings: ShardSettings,
  committed: Committed,
  witnessedGroup: number,
): Promise<Remains> {
  const damagedFiles = new Set<string>();
  const { state, checkpoint } = await loadEitherCheckpoint(host, settings, damagedFiles);
  const { directory, salt, ledger, models } = state;
  try {
    const start = checkpoint?.position ?? START_OF_WAL;
    const files = walFiles(directory);
    const scavenger = new WalScavenger(files, salt, start, (body) =>
      replays(body, emptyState(host, settings)),
    );
    const lost: Problem[] = [];
    const lose = (file: string, which: string): void => {
      damagedFiles.add(file);
      lost.push({ file, message: `${which} cannot be read. ${UNKNOWN_EFFECTS}` });
      models.expectGaps();
    };

    replayAll(checkpoint?.carriedRecords ?? Buffer.alloc(0), state);
    for (const find of scavenger.finds(witnessedGroup)) {
      if ('body' in find) {
        replayAll(find.body, state);
        continue;
      }
      lose(
        find.file.path,
        find.first === find.last
          ? `Commit group ${find.first}`
          : `Commit groups ${find.first} to ${find.last}`,
      );
      // Their outcomes may have been in the gap, and must not apply after what follows it.
      for (const outcome of ledger.outcomes(committed))
        if (outcome.type === RecordType.Committed) replay(outcome, state);
    }
    for (const { path } of scavenger.damagedFiles) damagedFiles.add(path);

    const wasClosed = checkpoint !== undefined && directory.list().includes(CLOSED);
    for (const { path } of wasClosed ? [] : scavenger.blankedFiles)
      lose(path, `Any commit groups after ${scavenger.lastDurableGroup}`);
    if (checkpoint === undefined && scavenger.lastGroup === 0)
      lose(checkpointFiles(directory)[0].path, "The shard's commits");
    return {
      state,
      lastGroup: scavenger.lastGroup,
      lastDurableGroup: scavenger.lastDurableGroup,
      lastFound: scavenger.lastFound,
      damagedFiles,
      lost,
      hasCheckpoint: checkpoint !== undefined,
    };
  } catch (error) {
    await directory.close();
    throw error;
  }
}

/** The copy is written first, so it is never the older of the two. */
async function loadEitherCheckpoint(
  host: Host,
  settings: ShardSettings,
  damagedFiles: Set<string>,
): Promise<{ state: FullState; checkpoint?: LoadedCheckpoint }> {
  let loaded: { state: FullState; checkpoint: LoadedCheckpoint } | undefined;
  for (const number of [0, 1]) {
    const state = emptyState(host, settings);
    const file = checkpointFiles(state.directory)[number];
    try {
      if (loaded === undefined) loaded = { state, checkpoint: await loadCheckpoint(file, state) };
      else if ((await findDamage(checkCheckpoint(file))).length > 0) damagedFiles.add(file.path);
    } catch (error) {
      if (!isDamage(error)) throw error;
      damagedFiles.add(file.path);
    }
  }
  return loaded ?? { state: emptyState(host, settings) };
}

/** Garbage that has passed for a correction does not parse. `scratch` is used up. */
function replays(records: Buffer, scratch: FullState): boolean {
  try {
    scratch.models.expectGaps();
    replayAll(records, scratch);
    return true;
  } catch {
    return false;
  }
}

function unnamedFiles({ directory, blocks, tables, logs }: FullState, hasCheckpoint: boolean): string[] {
  const dataFiles = [blocks, tables.values.store].flatMap(({ files }) =>
    [...files.byNumber.values()].map(({ chunks }) => chunks.file),
  );
  const logFiles = [...logs.byId.values()].flatMap((log) => log.visibleFiles.flatMap(({ parts }) => parts));
  const named = new Set(hasCheckpoint ? [...dataFiles, ...logFiles].map(({ path }) => path) : []);
  const all = directory.list().flatMap((name) => {
    const path = join(directory.path, name);
    if (isLogFolder(name)) return directory.disk.list(path).map((inner) => join(path, inner));
    return isDataFile(name, 'blocks') || isDataFile(name, 'values') ? [path] : [];
  });
  return [...all.filter((path) => !named.has(path)), ...tables.tree.files.strays().map(({ path }) => path)];
}

/** What the file then holds is judged by its checksums, value by value. */
async function mendHeader(file: ShardFile, quarantine: Quarantine, { directory }: FullState): Promise<void> {
  if (file.hasHeader()) return;
  if ((await quarantine.keep(file.path)) === undefined) {
    directory.disk.makeDirectory(dirname(file.path));
    file.create();
  } else {
    file.writeHeader();
  }
  await Promise.all([file.sync(), directory.syncNames(dirname(file.path))]);
}
