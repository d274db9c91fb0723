import { setImmediate } from 'node:timers';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { ignore, type ShardkeepError } from '../../protocol/errors.js';
import { KIB } from '../../protocol/limits.js';
import type { Host } from '../host.js';
import { GROUP_HEADER_BYTES, groupBytes, SECTOR_BYTES } from '../wal/format.js';
import { RECORD_OVERHEAD_BYTES, RecordType, writeRecord, type WalRecord } from '../wal/records.js';
import type { WalWriter } from '../wal/writer.js';
import type { Health } from './health.js';
import type { ShardFile } from './shard-file.js';
import { SyncPolicy } from './sync-policy.js';

/** The last of the WAL's space, which is kept for the commits that give disk space back. */
const ERASING_BYTES = 8 * KIB;

/** How far into the WAL's reserves a commit may reach on a full disk. */
export type Need = 'ordinary' | 'freeing' | 'erasing';

/** What happens to a record after it is appended. */
export interface Entry {
  /** False lets it apply as soon as everything before it has, ahead of its sync. */
  readonly awaitsSync: boolean;
  /** The longest it may wait for its sync to start. */
  readonly delayMs: number;
  /** Entries apply in the order in which they were appended. */
  apply?(): void;
  /** Called after `apply`. */
  onDurable?(group: number): void;
  /** The shard stopped before the entry was durable. */
  onLost?(error: ShardkeepError): void;
}

class Group {
  readonly entries: Entry[] = [];
  /** Files with values that the group names but does not carry. */
  readonly files = new Set<ShardFile>();
  readonly buffer: ByteWriter;
  /** How many entries have applied. */
  applied = 0;

  constructor(buffer: ByteWriter) {
    this.buffer = buffer;
    buffer.reset();
    buffer.skip(GROUP_HEADER_BYTES);
  }

  get bytes(): number {
    return groupBytes(this.buffer.length - GROUP_HEADER_BYTES);
  }
}

/** Group commit: while one group is being synced, everything that arrives joins the next. */
export class Journal {
  /** The bytes written to the WAL since the shard opened. */
  loggedBytes = 0;
  /** Called after each group that is durable. */
  onGroup: (() => void) | undefined;
  /** Called when the WAL cannot grow. */
  onFull: (() => void) | undefined;
  readonly syncPolicy = new SyncPolicy();
  readonly #wal: WalWriter;
  readonly #health: Health;
  readonly #host: Host;
  #open = new Group(new ByteWriter());
  #sealed: Group | undefined;
  #spareBuffer = new ByteWriter();
  /** Runs when the open group has applied, before anything after it does. */
  #atBoundary: Entry | undefined;
  /** Prepares with no outcome yet. Each outcome may end up in a group of its own. */
  #outcomesOwed = 0;
  #due = false;
  #writing = false;
  /** By delay. The open group needs only the first timer of each length. */
  readonly #timers = new Map<number, () => void>();

  constructor(wal: WalWriter, health: Health, host: Host) {
    this.#wal = wal;
    this.#health = health;
    this.#host = host;
    health.onStop((error) => this.#abandon(error));
  }

  get full(): boolean {
    return this.#open.buffer.length >= this.#host.tuning.maxGroupBytes;
  }

  /** The WAL space that has been promised and not yet written, with the reserves that such a commit must leave. */
  reservedBytes(need: Need): number {
    const freeingBytes = need === 'ordinary' ? this.#host.tuning.freeingBytes : 0;
    return (
      this.#open.bytes +
      this.#outcomesOwed * SECTOR_BYTES +
      (need === 'erasing' ? 0 : ERASING_BYTES + freeingBytes)
    );
  }

  /** Throws, having changed nothing, unless a record with these effects can be logged, and its outcome too. */
  reserve(effects: Buffer, need: Need): void {
    this.#health.check();
    const recordBytes = groupBytes(RECORD_OVERHEAD_BYTES + effects.length) + SECTOR_BYTES;
    try {
      this.#wal.reserve((this.#sealed?.bytes ?? 0) + this.reservedBytes(need) + recordBytes);
    } catch (error) {
      this.onFull?.();
      throw error;
    }
  }

  /** Any record but an outcome must have been reserved. */
  append(record: WalRecord | undefined, entry: Entry, files?: Iterable<ShardFile>): void {
    this.#health.check();
    const group = this.#open;
    if (record !== undefined) {
      writeRecord(group.buffer, record);
      if (record.type === RecordType.Prepare) this.#outcomesOwed++;
      // Recovery logs the outcomes of an earlier run's prepares, in the space that they reserved.
      else if (!('effects' in record)) this.#outcomesOwed = Math.max(0, this.#outcomesOwed - 1);
    }
    for (const file of files ?? []) {
      group.files.add(file);
      // This overlaps with the sync of the group before. A failure stops the shard.
      if (entry.delayMs === 0 && this.#writing) file.sync().catch(ignore);
    }
    group.entries.push(entry);
    this.#schedule(entry.delayMs);
    if (!entry.awaitsSync) this.#applyEarly();
  }

  /** Resolves once everything appended so far has applied and is durable. */
  flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#health.stopped) throw this.#health.inFlightError();
      const entry = { awaitsSync: false, delayMs: 0, onDurable: () => resolve(), onLost: reject };
      if (this.#open.entries.length > 0) this.append(undefined, entry);
      else if (this.#sealed === undefined) resolve();
      else this.#sealed.entries.push(entry);
    });
  }

  /** Logs a group that changes nothing. */
  mark(): void {
    const effects = Buffer.alloc(0);
    this.reserve(effects, 'ordinary');
    this.append({ type: RecordType.Commit, effects }, { awaitsSync: false, delayMs: 0 });
  }

  /** Runs `task` at a moment when the applied state is exactly what the WAL holds. One at a time. */
  atBoundary<Value>(task: () => Value): Promise<Value> {
    return new Promise((resolve, reject) => {
      this.#health.check();
      this.#atBoundary = { awaitsSync: true, delayMs: 0, apply: () => resolve(task()), onLost: reject };
      this.#schedule(0);
    });
  }

  #schedule(delayMs: number): void {
    if (this.#due) return;
    if (delayMs === 0) {
      this.#due = true;
      // Waiting one turn lets the commits that have already arrived share the sync.
      if (!this.#writing) setImmediate(() => void this.#writeGroups());
    } else if (!this.#timers.has(delayMs)) {
      const cancel = this.#host.after(delayMs, () => this.#schedule(0));
      this.#timers.set(delayMs, cancel);
    }
  }

  async #writeGroups(): Promise<void> {
    if (this.#writing) return;
    this.#writing = true;
    try {
      while (this.#due && !this.#health.stopped) await this.#write(this.#seal());
    } catch (error) {
      this.#health.stop(`writing to ${this.#wal.path}`, error);
    }
    this.#writing = false;
  }

  #seal(): Group {
    const group = this.#open;
    if (this.#atBoundary !== undefined) group.entries.push(this.#atBoundary);
    this.#atBoundary = undefined;
    this.#sealed = group;
    this.#open = new Group(this.#spareBuffer);
    this.#spareBuffer = group.buffer;
    this.#due = false;
    this.#cancelTimers();
    return group;
  }

  async #write(group: Group): Promise<void> {
    const number = this.#wal.position.group;
    if (group.buffer.length > GROUP_HEADER_BYTES) {
      // A group must never be durable before the values that it names.
      if (group.files.size > 0) await Promise.all([...group.files].map((file) => file.sync()));
      this.#health.check();
      const startedAt = performance.now();
      await this.#wal.append(group.buffer, this.syncPolicy.mayBlock(group.buffer.length));
      this.syncPolicy.noteSync(performance.now() - startedAt);
      this.#health.check();
      this.loggedBytes += group.buffer.length;
    }

    while (group.applied < group.entries.length) group.entries[group.applied++].apply?.();
    this.#sealed = undefined;
    for (const entry of group.entries) entry.onDurable?.(number);
    this.#applyEarly();
    this.onGroup?.();
  }

  #applyEarly(): void {
    try {
      if (this.#sealed === undefined || applyUnsynced(this.#sealed)) applyUnsynced(this.#open);
    } catch (error) {
      // The record is in the group, so it is too late to refuse the commit.
      this.#health.stop('applying a commit', error);
    }
  }

  #abandon(error: ShardkeepError): void {
    const entries = [...(this.#sealed?.entries ?? []), ...this.#open.entries, this.#atBoundary];
    this.#cancelTimers();
    for (const entry of entries) entry?.onLost?.(error);
  }

  #cancelTimers(): void {
    for (const cancel of this.#timers.values()) cancel();
    this.#timers.clear();
  }
}

/** Applies entries up to the first that awaits its sync. True if none is left. */
function applyUnsynced(group: Group): boolean {
  while (group.applied < group.entries.length) {
    if (group.entries[group.applied].awaitsSync) return false;
    group.entries[group.applied++].apply?.();
  }
  return true;
}
