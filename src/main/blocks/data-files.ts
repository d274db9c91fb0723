import type { ByteSize } from '../../protocol/blocks/block-api.js';
import { invalid } from '../../protocol/invalid.js';
import type { Link } from '../../protocol/link/link.js';
import type { RecoveryReport } from '../../protocol/upkeep-api.js';
import { checkConfirmation, checkLongRunning, type Confirmation, type LongRunning } from '../input.js';

/** The files that hold blocks. An unknown id is a no-op. `clearAll` and `deleteAll` are atomic across shards. */
export class DataFiles {
  readonly #link: Link;

  /** @internal */
  constructor(link: Link) {
    this.#link = link;
  }

  /** `undefined` for an unknown id. */
  async byteSize(id: string): Promise<ByteSize | undefined> {
    return (await this.#link.dataFiles.sizes(checkId(id))).get(id);
  }

  /** By data file id. */
  async byteSizes(): Promise<Map<string, ByteSize>> {
    return this.#link.dataFiles.sizes();
  }

  /** Gives the file's free bytes back to the disk. Keys stay valid, and reads and writes go on. */
  async compact(id: string, options: LongRunning = {}): Promise<void> {
    await this.#link.dataFiles.compact(checkId(id), checkLongRunning(options));
  }

  /** Compacts every file, one at a time on each shard. */
  async compactAll(options: LongRunning = {}): Promise<void> {
    await this.#link.dataFiles.compact(undefined, checkLongRunning(options));
  }

  /** Empties the file and keeps its id. */
  async clear(id: string, confirm: Confirmation): Promise<void> {
    checkConfirmation('clear', confirm);
    await this.#link.dataFiles.clear(checkId(id));
  }

  /** Empties every file. */
  async clearAll(confirm: Confirmation): Promise<void> {
    checkConfirmation('clearAll', confirm);
    await this.#link.dataFiles.clear();
  }

  /** Removes the file with its blocks. Its id is never used again. */
  async delete(id: string, confirm: Confirmation): Promise<void> {
    checkConfirmation('delete', confirm);
    await this.#link.dataFiles.delete(checkId(id));
  }

  /** Removes every file. */
  async deleteAll(confirm: Confirmation): Promise<void> {
    checkConfirmation('deleteAll', confirm);
    await this.#link.dataFiles.delete();
  }

  /** As the store's `recover`, but of the values it checks only this file's blocks. */
  async recover(id: string): Promise<RecoveryReport> {
    return this.#link.upkeep.recoverDataFiles(checkId(id));
  }

  /** As `recover`, for every file. */
  async recoverAll(): Promise<RecoveryReport> {
    return this.#link.upkeep.recoverDataFiles();
  }
}

function checkId(id: string): string {
  if (typeof id === 'string') return id;
  throw invalid('A data file id', 'a string', id);
}
