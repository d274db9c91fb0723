import { ShardkeepError } from '../../protocol/errors.js';
import { dropped } from '../../protocol/link/handles.js';
import type { Stop } from '../../protocol/stop.js';
import { Access, type Mode } from '../access.js';
import type { Engine } from '../engine/engine.js';
import type { Parts } from '../engine/parts.js';
import type { Catalog } from './catalog.js';
import type { Description } from './description.js';
import { lastMoment } from './moment.js';

/** What all handles on one name share. Its `access` keeps their writes in call order. */
export class Named<Stored extends Description> {
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly name: string;
  readonly access = new Access();
  /** One for each watcher. They are told when the description has been replaced, and when the data has been removed. */
  readonly feeds = new Set<() => void>();
  /** Set when `drop` is called, and when it has happened. */
  dropped = false;
  removed = false;
  /** The snapshots up to this one were taken before `drop` was called. */
  #droppedAfter = 0;
  #description: Stored;

  constructor(engine: Engine, catalog: Catalog, name: string, description: Stored) {
    this.engine = engine;
    this.catalog = catalog;
    this.name = name;
    this.#description = description;
  }

  get description(): Stored {
    return this.#description;
  }

  set description(description: Stored) {
    this.#description = description;
    for (const listener of this.feeds) listener();
  }

  checkUsable(): void {
    this.engine.calls.checkOpen();
    this.checkExists();
  }

  checkWritable(): void {
    this.engine.calls.checkWritable();
    this.checkExists();
  }

  /** A snapshot still has what was dropped after it. */
  checkIn(engine: Engine, snapshot: number): void {
    if (engine !== this.engine)
      throw new ShardkeepError('INVALID_ARGUMENT', `${JSON.stringify(this.name)} belongs to another store.`);
    if (snapshot > this.#droppedAfter) this.checkExists();
  }

  checkExists(): void {
    if (this.dropped) throw dropped(this.description.kind, this.name);
  }

  /** Runs a task in its turn. `stop` ends the wait. */
  withAccess<Value>(mode: Mode, task: () => Promise<Value>, stop?: Stop): Promise<Value> {
    const checked = async (): Promise<Value> => {
      if (this.removed) this.checkExists();
      return task();
    };
    return this.access.run(mode, checked, stop);
  }

  /** Refuses all further use at once, and removes the data after whatever was called earlier, with shared access to `gate`. */
  async drop(parts?: Parts, gate = new Access()): Promise<void> {
    const remove = async (): Promise<void> => {
      await gate.run('shared', () => this.catalog.save(this.name, undefined, parts));
      this.removed = true;
      for (const listener of this.feeds) listener();
    };
    this.dropped = true;
    this.#droppedAfter = lastMoment();
    try {
      await this.catalog.withName(this.name, this.description.kind, () =>
        this.withAccess('exclusive', remove),
      );
    } catch (error) {
      // If the name is still there once that is settled, opening it gives a new handle.
      this.dropped = this.removed = (error as ShardkeepError).code === 'OUTCOME_UNKNOWN';
      throw error;
    }
  }
}
