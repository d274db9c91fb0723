import { ByteWriter } from '../../protocol/byte-writer.js';
import { writeChange, type Change } from '../../protocol/feeds/changes.js';
import { KIB, MIB } from '../../protocol/limits.js';
import type { Cutoff } from '../../protocol/records/expiry.js';
import type { Range } from '../lsm/keys.js';
import type { Task } from '../shard/model.js';
import type { Snapshot } from '../tables/snapshots.js';

/** A list of changes takes no more once it is this long. */
export const LIST_BYTES = MIB;
/** What a stretch counts as, which bounds the snapshots that one feed holds. */
const STRETCH_BYTES = 64 * KIB;

/** All the keys that a range had in a snapshot, which have been put or removed at once. They are read when they are taken. */
export interface Stretch {
  snapshot: Snapshot;
  range: Range;
  isRemoval: boolean;
  /** For records: what had expired at that time. */
  cutoff: Cutoff | undefined;
}

export interface Part {
  content: ByteWriter | Stretch;
  /** How many of the commits in it a crash could still undo. */
  unsynced: number;
  /** The last of those. */
  commit?: Task[];
}

/** The changes that a feed's reader has yet to take, oldest first. */
export class Backlog {
  bytes = 0;
  readonly #parts: Part[] = [];
  /** The last part, while it takes more changes. */
  #open: (Part & { content: ByteWriter }) | undefined;

  add(change: Change, whenDurable: Task[]): void {
    if (this.#open === undefined || this.#open.content.length >= LIST_BYTES)
      this.#parts.push((this.#open = { content: new ByteWriter(), unsynced: 0 }));
    const { content } = this.#open;
    const { length } = content;
    writeChange(content, change);
    this.bytes += content.length - length;
    awaitSync(this.#open, whenDurable);
  }

  /** Without `whenDurable`, it is durable already. */
  addStretch(content: Stretch, whenDurable?: Task[]): void {
    const part = { content, unsynced: 0 };
    this.#open = undefined;
    this.#parts.push(part);
    this.bytes += STRETCH_BYTES;
    if (whenDurable !== undefined) awaitSync(part, whenDurable);
  }

  /** It takes no more changes from now on, so one flush is sure to make all of it durable. */
  first(): Part | undefined {
    if (this.#open === this.#parts.at(0)) this.#open = undefined;
    return this.#parts.at(0);
  }

  removeFirst(): void {
    const [{ content }] = this.#parts.splice(0, 1);
    this.bytes -= content instanceof ByteWriter ? content.length : STRETCH_BYTES;
  }
}

function awaitSync(part: Part, whenDurable: Task[]): void {
  if (part.commit === whenDurable) return;
  part.commit = whenDurable;
  part.unsynced++;
  whenDurable.push(() => part.unsynced--);
}
