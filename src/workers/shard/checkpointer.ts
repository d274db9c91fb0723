import { ignore } from '../../protocol/errors.js';
import type { Host } from '../host.js';
import { SECTOR_BYTES } from '../wal/format.js';
import type { WalWriter } from '../wal/writer.js';
import { saveCheckpoint, takeSnapshot, type Snapshot } from './checkpoint.js';
import type { Journal } from './journal.js';
import type { Ledger } from './ledger.js';
import type { Models } from './models.js';
import type { ShardDirectory } from './shard-directory.js';

export interface CheckpointerParts {
  host: Host;
  directory: ShardDirectory;
  wal: WalWriter;
  journal: Journal;
  ledger: Ledger;
  models: Models;
}

/** The checkpoint that is on disk. */
export interface SavedCheckpoint {
  walFile: number;
  bytes: number;
  /** The journal's `loggedBytes` at its position. Negative while it predates this opening. */
  loggedBytes: number;
}

/** Decides when to checkpoint, and so keeps the WAL short. Commits and reads go on meanwhile. */
export class Checkpointer {
  readonly #parts: CheckpointerParts;
  #saved: SavedCheckpoint;
  /** The journal's `loggedBytes` at the last attempt, so that one that fails is not repeated at once. */
  #attemptedAt: number;
  #running: Promise<void> | undefined;
  #cancelIdleTimer: (() => void) | undefined;
  /** The journal's `loggedBytes` when damage to the WAL could last be told from a torn write. */
  #markedAt: number;
  #closing = false;

  constructor(parts: CheckpointerParts, saved: SavedCheckpoint) {
    this.#parts = parts;
    this.#saved = saved;
    this.#attemptedAt = saved.loggedBytes;
    this.#markedAt = saved.loggedBytes;
    parts.journal.onGroup = () => this.#afterGroup();
    if (this.#unmarked || this.#oversized) this.#watchForIdleness();
  }

  /** Leaves nothing to replay. If that fails, as on a full disk, the WAL still holds everything. */
  async close(): Promise<void> {
    this.#closing = true;
    this.#cancelIdleTimer?.();
    await this.#running;
    if (this.#parts.journal.loggedBytes > this.#saved.loggedBytes || this.#oversized) {
      this.#start(() => this.#checkpointAndTrim());
      await this.#running;
    }
  }

  get #oversized(): boolean {
    const { wal, host } = this.#parts;
    return wal.fileSizes.some((size) => size > host.tuning.keptWalBytes);
  }

  get #unmarked(): boolean {
    return this.#parts.journal.loggedBytes > Math.max(this.#markedAt, this.#saved.loggedBytes);
  }

  #afterGroup(): void {
    if (this.#closing) return;
    const { journal, host } = this.#parts;
    // Waiting for twice the checkpoint's size keeps its cost proportional to what was logged.
    const dueBytes = Math.max(host.tuning.checkpointBytes, 2 * this.#saved.bytes);
    if (journal.loggedBytes - this.#attemptedAt >= dueBytes)
      this.#start(() => this.#checkpoint(2 * dueBytes));
    if (this.#unmarked) this.#watchForIdleness();
  }

  #watchForIdleness(): void {
    if (this.#cancelIdleTimer !== undefined) return;
    const { journal, host } = this.#parts;
    const loggedBytes = journal.loggedBytes;
    this.#cancelIdleTimer = host.after(host.tuning.idleMs, () => {
      this.#cancelIdleTimer = undefined;
      if (journal.loggedBytes > loggedBytes || this.#running !== undefined) this.#watchForIdleness();
      else this.#start(() => this.#tidy());
    });
  }

  async #tidy(): Promise<void> {
    const { journal } = this.#parts;
    if (this.#unmarked) {
      // Damage to the last group looks like a torn write. A group after it removes the doubt.
      this.#markedAt = journal.loggedBytes + SECTOR_BYTES;
      journal.mark();
    }
    if (this.#oversized) await this.#checkpointAndTrim();
  }

  /** A failed sync has stopped the shard and been reported. After any other failure, the WAL just grows. */
  #start(task: () => Promise<void>): void {
    this.#running ??= task()
      .catch(ignore)
      .finally(() => {
        this.#running = undefined;
      });
  }

  /** Only a file that the writer has left can be cut back, so trimming both takes a second round. */
  async #checkpointAndTrim(): Promise<void> {
    const { keptWalBytes } = this.#parts.host.tuning;
    await this.#checkpoint(keptWalBytes);
    if (this.#oversized) await this.#checkpoint(keptWalBytes);
  }

  async #checkpoint(keptWalBytes: number): Promise<void> {
    const { directory, wal, journal } = this.#parts;
    const snapshot = await journal.atBoundary(() => this.#snapshot());
    const bytes = await saveCheckpoint(directory, snapshot);
    this.#saved = { walFile: snapshot.position.file, bytes, loggedBytes: this.#attemptedAt };
    await wal.trimOtherFile(keptWalBytes);
  }

  #snapshot(): Snapshot {
    const { wal, journal, ledger, models } = this.#parts;
    this.#attemptedAt = journal.loggedBytes;
    try {
      // After a checkpoint that did not finish, the one on disk still needs the other file.
      if (this.#saved.walFile === wal.position.file) wal.switchFile(journal.reservedBytes);
    } catch {
      // There is no room to grow the other file, so the writer stays in this one.
    }
    return takeSnapshot(wal.position, ledger, models);
  }
}
