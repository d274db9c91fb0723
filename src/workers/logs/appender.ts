import { ByteWriter } from '../../protocol/byte-writer.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';
import { MAX_LOG_NUMBER } from '../../protocol/logs/operations.js';
import { writePlaceResult } from '../../protocol/operations.js';
import { PIECE_BYTES } from '../chunks/layout.js';
import { SLICE_BYTES } from '../pacer.js';
import type { Staging } from '../shard/model.js';
import { LogEffect, writeChange } from './effects.js';
import type { LogFile } from './log-file.js';
import { ENDS_ITEM, makePiece, STARTS_ITEM, writePiece } from './pieces.js';
import type { ShardLog } from './shard-log.js';

/** Copying more than this costs more than the system call that it saves. */
const MAX_GATHERED_BYTES = 16 * KIB;
/** What an item costs besides its bytes, in the pacer's terms. */
const ITEM_BYTES = 64;

export interface Append {
  maxFileSize: number;
  data: Buffer;
}

function hasRoom(file: LogFile, { maxFileSize, data }: Append): boolean {
  return file.stagedEnd < maxFileSize && file.stagedEnd + data.length <= MAX_LOG_NUMBER;
}

/** Stages appends. Those of one commit that go to one file share their writes and their effect. */
export class Appender {
  readonly #entries = new ByteWriter();
  /** The newest staged bytes, which have not been written yet. */
  readonly #gathered = new ByteWriter();

  /** `inline` makes the payload ride in the WAL. */
  async stage(log: ShardLog, appends: readonly Append[], inline: boolean, staging: Staging): Promise<void> {
    for (let next = 0; next < appends.length;) {
      const file = await chooseFile(log, appends[next], staging);
      const keptPieces = file.stagedPieces;
      this.#entries.reset();
      this.#gathered.reset();
      do {
        const { data } = appends[next++];
        writePlaceResult(staging.results, file.index, file.stagedEnd);
        for (let done = 0; done < data.length; done += SLICE_BYTES) {
          if (staging.pacer.spend(this.#add(file, data, done, inline) + ITEM_BYTES))
            await staging.pacer.rest();
        }
      } while (next < appends.length && hasRoom(file, appends[next]));

      file.noteAppend();
      const [entries, payload] = [
        this.#entries.view(),
        this.#gathered.view().subarray(0, inline ? undefined : 0),
      ];
      const { index, stagedEnd: end } = file;
      writeChange(staging.effects, {
        type: LogEffect.SetEnd,
        log: log.id,
        index,
        end,
        keptPieces,
        entries,
        payload,
      });
      this.#writeGathered(file);
      file.writeEntries(keptPieces, entries);
      if (!inline) staging.files.add(file.data);
    }
  }

  /** Stages one slice of an item, and returns its length. */
  #add(file: LogFile, item: Buffer, from: number, inline: boolean): number {
    const to = Math.min(item.length, from + SLICE_BYTES);
    const part = (start: number, end: number): Buffer =>
      end - start === item.length ? item : item.subarray(start, end);
    const itemStart = file.stagedEnd - from;
    for (let start = from; start < to; start += PIECE_BYTES) {
      const end = Math.min(to, start + PIECE_BYTES);
      const flags = (start === 0 ? STARTS_ITEM : 0) | (end === item.length ? ENDS_ITEM : 0);
      writePiece(
        this.#entries,
        makePiece(file.salt, itemStart + start, itemStart + end, flags, part(start, end)),
      );
      file.stagedPieces++;
    }

    const gathers = inline || to - from <= MAX_GATHERED_BYTES;
    if (!inline && (!gathers || this.#gathered.length >= SLICE_BYTES)) this.#writeGathered(file);
    if (gathers) this.#gathered.raw(part(from, to));
    else file.writePayload(file.stagedEnd, part(from, to));
    file.stagedEnd += to - from;
    return to - from;
  }

  #writeGathered(file: LogFile): void {
    if (this.#gathered.length > 0)
      file.writePayload(file.stagedEnd - this.#gathered.length, this.#gathered.view());
    this.#gathered.reset();
  }
}

/** The file that takes an append, with the undo of whatever is then added to it. */
async function chooseFile(log: ShardLog, append: Append, { undo, effects }: Staging): Promise<LogFile> {
  await log.awaitTidy();
  if (log.directory.crowded) await log.directory.syncWhatFits();
  const { stagedCurrent } = log;
  const last = log.files.get(stagedCurrent);
  const index = last === undefined || hasRoom(last, append) ? stagedCurrent : stagedCurrent + 1;
  if (index >= MAX_LOG_NUMBER) {
    throw new ShardkeepError('TOO_LARGE', `A log has at most ${MAX_LOG_NUMBER} indexes. Start another log.`);
  }

  if (last !== undefined && index > last.index)
    writeChange(effects, {
      type: LogEffect.Seal,
      log: log.id,
      index: last.index,
      appendedAt: last.appendedAt,
    });

  const existing = log.files.get(index);
  const file = existing ?? log.makeFile({ index, generation: 0, start: 0, end: 0, pieces: 0 });
  const { stagedEnd, stagedPieces } = file;
  undo.push(() => {
    Object.assign(file, { stagedEnd, stagedPieces });
    log.stagedCurrent = stagedCurrent;
    if (existing === undefined) log.files.delete(index);
    log.tidy(file);
  });
  log.stagedCurrent = index;
  log.files.set(index, file);
  if (existing === undefined) await log.establish(file);
  return file;
}
