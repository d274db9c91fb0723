import { ShardkeepError } from '../../protocol/errors.js';
import { CATALOG_TABLE } from '../../protocol/tables/operations.js';
import type { FoundBlock } from '../blocks/reads.js';
import { sourcesOf, type Run } from '../lsm/runs.js';
import { filesOf, type Pin, type Tree } from '../lsm/tree.js';
import type { TableFacts } from './table-facts.js';

/** The tables at one moment, which may be now. */
export interface View {
  /** How many changes came before it. */
  readonly changes: number;
  /** In milliseconds since 1970. A key whose deadline is not after it is absent. */
  readonly time: number;
  runsOf(table: number): readonly Run[];
}

/** The count is true of any time before the deadline. */
export interface Count {
  count: number;
  earliestDeadline: number;
}

/** A large value that has been freed, and that some snapshots can still read. */
interface Retired extends FoundBlock {
  version: number;
  /** The snapshots with a higher serial number were opened after it was put. */
  bornAt: number;
  release: () => void;
}

export class Snapshot implements View {
  readonly serial: number;
  readonly changes: number;
  readonly time: number;
  readonly pin: Pin;
  /** By table, the counts that have changed since. */
  readonly counts = new Map<number, Count>();
  /** Those for which no newer snapshot is open. */
  readonly retired: Retired[] = [];
  readonly #catalog: readonly Run[];

  constructor(serial: number, changes: number, time: number, pin: Pin, catalog: readonly Run[]) {
    this.serial = serial;
    this.changes = changes;
    this.time = time;
    this.pin = pin;
    this.#catalog = catalog;
  }

  runsOf(table: number): readonly Run[] {
    return table === CATALOG_TABLE ? this.#catalog : this.pin.runs;
  }
}

/** A shard's open snapshots. They keep files and large values, and no write buffer: they follow that into its files. */
export class Snapshots {
  /** Those that the facade has opened. */
  readonly byId = new Map<number, Snapshot>();
  readonly #tree: Tree;
  /** Oldest first. */
  readonly #open: Snapshot[] = [];
  /** Both by version. The second has only the large values that were put while a snapshot was open. */
  readonly #retired = new Map<number, Retired>();
  readonly #bornAt = new Map<number, number>();
  #lastSerial = 0;

  constructor(tree: Tree) {
    this.#tree = tree;
  }

  open(changes: number, time: number, catalog: readonly Run[]): Snapshot {
    const snapshot = new Snapshot(++this.#lastSerial, changes, time, this.#tree.pin(always), catalog);
    this.#open.push(snapshot);
    return snapshot;
  }

  get(id: number): Snapshot {
    const snapshot = this.byId.get(id);
    if (snapshot !== undefined) return snapshot;
    throw lostMoment();
  }

  /** True if that has freed any large value. */
  close(snapshot: Snapshot): boolean {
    const index = this.#open.lastIndexOf(snapshot);
    if (index < 0) return false;
    const older = index === 0 ? undefined : this.#open[index - 1];
    this.#open.splice(index, 1);
    this.#tree.release(snapshot.pin);
    if (this.#open.length === 0 && this.#bornAt.size > 0) this.#bornAt.clear();
    const { size } = this.#retired;
    for (const retired of snapshot.retired) this.#handTo(older, retired);
    return this.#retired.size < size;
  }

  closeAll(): void {
    this.byId.clear();
    for (const snapshot of this.#open.toReversed()) this.close(snapshot);
  }

  /** Comes before a change to the count of a table. */
  copyCount(table: number, facts: TableFacts): void {
    const open = this.#open;
    for (let index = open.length - 1; index >= 0 && open[index].serial > facts.copiedUpTo; index--)
      if (!open[index].counts.has(table)) open[index].counts.set(table, countOf(facts));
    facts.copiedUpTo = this.#lastSerial;
  }

  notePut(version: number): void {
    if (this.#open.length > 0) this.#bornAt.set(version, this.#lastSerial);
  }

  /** Comes before a large value is freed. */
  retire(version: number, block: FoundBlock): void {
    const newest = this.#open.at(-1);
    const bornAt = this.#bornAt.get(version) ?? 0;
    this.#bornAt.delete(version);
    if (newest === undefined || newest.serial <= bornAt) return;
    const retired = { ...block, version, bornAt, release: block.chunks.hold(block.layout) };
    this.#retired.set(version, retired);
    newest.retired.push(retired);
  }

  findRetired(version: number): FoundBlock | undefined {
    return this.#retired.get(version);
  }

  get heldBytes(): number {
    const current = sourcesOf(this.#tree.runs);
    const files = filesOf(new Set(this.#open.flatMap(({ pin }) => pin.runs))).filter(
      (file) => !current.has(file),
    );
    let bytes = files.reduce((total, { facts }) => total + facts.bytes, 0);
    for (const { layout } of this.#retired.values()) bytes += layout.size;
    return bytes;
  }

  #handTo(snapshot: Snapshot | undefined, retired: Retired): void {
    if (snapshot !== undefined && snapshot.serial > retired.bornAt) {
      snapshot.retired.push(retired);
      return;
    }
    this.#retired.delete(retired.version);
    retired.release();
  }
}

/** NaN if it is in doubt. */
export function countOf({ isInDoubt, count, earliestDeadline }: TableFacts): Count {
  return { count: isInDoubt ? NaN : count, earliestDeadline };
}

export function lostMoment(): ShardkeepError {
  return new ShardkeepError(
    'CONFLICT',
    'A shard was reloaded during the snapshot or the scan. Start it again.',
  );
}

function always(): boolean {
  return true;
}
