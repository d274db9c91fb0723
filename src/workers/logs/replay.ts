import { basename, join } from 'node:path';
import { ignore } from '../../protocol/errors.js';
import { listIfPresent, removeFolder } from '../disk/folders.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import type { ShardFile } from '../shard/shard-file.js';
import { COPY_SUFFIX, isLogFile, isLogFolder } from '../store/layout.js';
import type { SetEnd } from './effects.js';
import type { LogFile } from './log-file.js';
import type { ShardLog } from './shard-log.js';

type Patch = Pick<SetEnd, 'keptPieces' | 'entries' | 'payload'> & { position: number };

/** What the WAL says that the files of logs hold. It is written only once every effect has been replayed. */
export class LogReplay {
  readonly #patches = new Map<LogFile, Patch[]>();

  /** The change has yet to apply. */
  note(file: LogFile, { end, keptPieces, entries, payload }: SetEnd): void {
    const patches = this.#patches.get(file) ?? [];
    this.#patches.set(file, patches);
    // What is cut off must not be written over a later, large item that has been given its positions.
    for (const patch of end < file.end ? patches : []) {
      patch.payload = patch.payload.subarray(0, Math.max(0, end - patch.position));
    }
    patches.push({ keptPieces, entries, payload, position: end - payload.length });
  }

  /** Brings the folders in line with the logs. Every effect must be durable by now. */
  async finish(directory: ShardDirectory, logs: readonly ShardLog[]): Promise<void> {
    for (const log of logs) await this.#finishLog(log);
    const folders = new Set(logs.map(({ folder }) => basename(folder)));
    for (const name of directory.list().filter((name) => isLogFolder(name) && !folders.has(name))) {
      await removeFolder(directory.disk, join(directory.path, name), isLogFile).catch(ignore);
    }
  }

  /** Finds each file under its name, has `check` look at it, and writes what the WAL holds of it. */
  async restore(log: ShardLog, check: (part: ShardFile) => void | Promise<void>): Promise<void> {
    const { directory, folder } = log;
    const names = new Set(listIfPresent(directory.disk, folder));
    for (const file of log.files.values()) {
      for (const part of file.parts) {
        if (names.has(basename(part.path) + COPY_SUFFIX)) followCopy(part);
        await check(part);
      }
      for (const { position, payload, keptPieces, entries } of this.#patches.get(file) ?? []) {
        file.writePayload(position, payload, 'restore');
        file.writeEntries(keptPieces, entries, 'restore');
      }
      if (directory.crowded) await directory.syncWhatFits();
    }
  }

  async #finishLog(log: ShardLog): Promise<void> {
    const { disk } = log.directory;
    await this.restore(log, (part) => part.checkHeader());
    for (const file of log.files.values()) {
      await log.takeNames(file).catch(ignore);
      await file.shrink().catch(ignore);
    }
    const needed = new Set(
      [...log.files.values()].flatMap(({ parts }) => parts.map(({ path }) => basename(path))),
    );
    for (const name of listIfPresent(disk, log.folder)) {
      if (isLogFile(name) && !needed.has(name)) await disk.remove(join(log.folder, name)).catch(ignore);
    }
  }
}

/** A copy with the header that the file should have was committed, and a crash came before its renaming. */
function followCopy(part: ShardFile): void {
  if (part.at(part.path + COPY_SUFFIX).hasHeader()) part.path += COPY_SUFFIX;
}
