import { ByteReader } from '../../protocol/byte-reader.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { removeFolder } from '../disk/folders.js';
import { FILE_HEADER_BYTES } from '../disk/file-header.js';
import type { Mend, PinnedFile, Task } from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { isLogFile } from '../store/layout.js';
import {
  LogEffect,
  readFileState,
  readNaming,
  writeFileState,
  writeNaming,
  type LogChange,
  type SetEnd,
} from './effects.js';
import { guessNaming } from './guess-naming.js';
import type { LogFile } from './log-file.js';
import { ENTRY_BYTES } from './pieces.js';
import { LogReplay } from './replay.js';
import { ShardLog } from './shard-log.js';

/** No log has this id. In a checkpoint, the times of the files follow it. */
const TIMES = 0;

/** The applied state of a shard's logs: a few numbers for each file, and nothing for an item. */
export class LogSet {
  readonly byId = new Map<number, ShardLog>();
  /** In a salvage: a log may have been created by a commit that is lost. */
  expectsGaps = false;
  readonly #directory: ShardDirectory;
  #replay: LogReplay | undefined = new LogReplay();

  constructor(directory: ShardDirectory) {
    this.#directory = directory;
  }

  get visibleFiles(): LogFile[] {
    return [...this.byId.values()].flatMap((log) => log.visibleFiles);
  }

  get(id: number): ShardLog {
    const log = this.byId.get(id);
    if (log === undefined) throw new ShardkeepError('NOT_FOUND', 'The log has been dropped.');
    return log;
  }

  apply(change: LogChange, whenDurable: Task[]): void {
    if (change.type === LogEffect.Create) {
      this.byId.set(change.log, new ShardLog(this.#directory, change.log, change));
      return;
    }
    if (this.expectsGaps && !this.byId.has(change.log) && !this.#rediscover(change)) return;
    const log = this.get(change.log);
    // In recovery the files are left alone until the end.
    const later = this.#replay === undefined ? whenDurable : [];
    if (change.type === LogEffect.SetEnd) {
      this.#setEnd(log, change, later);
    } else if (change.type === LogEffect.Replace) {
      const copy = log.copy ?? log.makeFile(change.file);
      log.copy = undefined;
      copy.appendedAt = log.files.get(copy.index)?.appendedAt ?? copy.appendedAt;
      retire(log, copy.index, later);
      log.files.set(copy.index, copy);
      later.push(() => log.tidy(copy));
      this.#directory.movedBytes += copy.end - copy.start;
    } else if (change.type === LogEffect.Seal) {
      const file = log.files.get(change.index);
      if (file !== undefined) file.appendedAt = change.appendedAt;
    } else if (change.type === LogEffect.DropFile) {
      dropFile(log, change.index, later);
    } else {
      for (const index of log.files.keys()) dropFile(log, index, later);
      this.byId.delete(log.id);
      const remove = (): Promise<void> => removeFolder(this.#directory.disk, log.folder, isLogFile);
      later.push(() => this.#directory.awaitLater(log.awaitTidy().then(remove)));
    }
  }

  snapshot(): Uint8Array {
    const section = new ByteWriter();
    for (const { id, naming, current, visibleFiles } of this.byId.values()) {
      section.u32(id);
      writeNaming(section, naming);
      section.u32(current);
      section.u32(visibleFiles.length);
      for (const file of visibleFiles) writeFileState(section, file);
    }
    if (this.byId.size > 0) section.u32(TIMES);
    for (const { appendedAt } of this.visibleFiles) section.u64(appendedAt);
    return section.view();
  }

  load(section: Buffer): void {
    const reader = new ByteReader(section);
    const files: LogFile[] = [];
    while (!reader.done) {
      const id = reader.u32();
      if (id === TIMES) {
        for (const file of files) file.appendedAt = reader.u64();
        return;
      }
      const log = new ShardLog(this.#directory, id, readNaming(reader));
      log.current = log.stagedCurrent = reader.u32();
      for (let count = reader.u32(); count > 0; count--) {
        const file = log.makeFile(readFileState(reader));
        log.files.set(file.index, file);
        files.push(file);
      }
      this.byId.set(log.id, log);
    }
  }

  /** The facade holds prunings back meanwhile, and appends change nothing that is there. */
  pin(): PinnedFile[] {
    return this.visibleFiles.flatMap(({ data, entries, start, end, pieces }) => [
      { file: data, ranges: [FILE_HEADER_BYTES, end - start], release: ignore },
      { file: entries, ranges: [FILE_HEADER_BYTES, pieces * ENTRY_BYTES], release: ignore },
    ]);
  }

  async salvage(mend: Mend): Promise<void> {
    for (const log of this.byId.values()) await this.#replay?.restore(log, mend);
  }

  async resume(): Promise<void> {
    await this.#replay?.finish(this.#directory, [...this.byId.values()]);
    this.#replay = undefined;
  }

  /** False if the file that the change is about is gone too. */
  #rediscover(change: LogChange): boolean {
    if (change.type !== LogEffect.SetEnd) return false;
    const naming = guessNaming(this.#directory, change.log, change.index);
    if (naming !== undefined) this.apply({ type: LogEffect.Create, log: change.log, ...naming }, []);
    return naming !== undefined;
  }

  #setEnd(log: ShardLog, change: SetEnd, later: Task[]): void {
    const { index, end, keptPieces, entries } = change;
    const pieces = keptPieces + entries.length / ENTRY_BYTES;
    // The lost commits may have removed the log, and given its id to another.
    const start = log.files.get(index)?.start ?? 0;
    if (this.expectsGaps && Math.max(pieces, change.payload.length) > end - start) log.files.delete(index);
    const file = log.files.get(index) ?? log.makeFile({ index, generation: 0, start: 0, end: 0, pieces: 0 });
    const isCut = end < file.end;
    this.#replay?.note(file, change);
    log.files.set(index, file);
    file.end = end;
    file.pieces = pieces;
    advanceTo(log, index);
    if (isCut || this.#replay !== undefined)
      Object.assign(file, { stagedEnd: end, stagedPieces: file.pieces });
    if (!isCut && this.#replay !== undefined) file.noteAppend();
    if (!isCut) return;
    log.prunings++;
    later.push(() => this.#finishCut(log, file, change));
  }

  /** Until the cut is durable, a crash brings back the piece that it shortens. */
  #finishCut(log: ShardLog, file: LogFile, { keptPieces, entries }: SetEnd): void {
    try {
      file.writeEntries(keptPieces, entries, 'restore');
      log.tidy(file);
    } catch (error) {
      // No checkpoint may release the record that can write it again.
      this.#directory.health.stop(`writing to ${file.entries.path}`, error);
    }
  }
}

function advanceTo(log: ShardLog, index: number): void {
  log.current = Math.max(log.current, index);
  log.stagedCurrent = Math.max(log.stagedCurrent, index);
}

function retire(log: ShardLog, index: number, later: Task[]): void {
  const file = log.files.get(index);
  log.prunings++;
  if (file !== undefined) later.push(() => log.tidy(file));
}

function dropFile(log: ShardLog, index: number, later: Task[]): void {
  retire(log, index, later);
  log.files.delete(index);
  advanceTo(log, index + 1);
}
