import { Pacer } from '../pacer.js';
import type { Cursor, Entry } from './entry.js';
import type { FileBuilder } from './file-builder.js';

/** What handling an entry costs besides its bytes, in the pacer's terms. */
const ENTRY_BYTES = 128;

export interface WritePlan {
  keeps(entry: Entry): boolean;
  /** Whether a file of this size ends before this entry. */
  endsBefore(entry: Entry, fileBytes: number): boolean;
  /** Called between two slices of the work. It ends the work by throwing. */
  onRest(): void;
}

/** Moves entries from a cursor into one file. V8 compiles a method once, and a closure or a loop that awaits for each file. */
export class Filling {
  readonly pacer = new Pacer();
  /** Set once an entry is kept. */
  builder: FileBuilder | undefined;
  /** The next to go in. */
  entry: Entry | undefined;
  readonly #cursor: Cursor;
  readonly #plan: WritePlan;
  readonly #startFile: (first: Entry) => FileBuilder;

  constructor(
    first: Entry | undefined,
    cursor: Cursor,
    plan: WritePlan,
    startFile: (first: Entry) => FileBuilder,
  ) {
    this.entry = first;
    this.#cursor = cursor;
    this.#plan = plan;
    this.#startFile = startFile;
  }

  /** False once the file is complete. */
  writeSlice(): boolean {
    for (let isTired = false; this.entry !== undefined; this.entry = this.#cursor.next()) {
      if (isTired) return true;
      const { entry, builder } = this;
      if (this.#plan.keeps(entry)) {
        if (this.#plan.endsBefore(entry, builder?.bytes ?? 0) && builder !== undefined) break;
        (this.builder ??= this.#startFile(entry)).add(entry);
      }
      isTired = this.pacer.spend(entry.weight + ENTRY_BYTES);
    }
    return false;
  }
}
