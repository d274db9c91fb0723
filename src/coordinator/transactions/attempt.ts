import { CommitSize } from '../../protocol/commit-size.js';
import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Stop } from '../../protocol/stop.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import type { ShardClient } from '../engine/shard-client.js';
import type { RecordSet } from '../records/record-set.js';
import { idOf } from '../tables/cells.js';
import type { Description } from '../tables/description.js';
import type { KeyedTable } from '../tables/keyed-table.js';
import type { Named } from '../tables/named.js';
import type { Draft } from './draft.js';
import { KeyDraft } from './key-draft.js';
import { Readings } from './readings.js';
import { RecordDraft } from './record-draft.js';
import { leave, takeTurns, takeTurnsAtOnce, type Lease, type Turns } from './turns.js';
import { Writes } from './writes.js';

export function isConflict(error: unknown): boolean {
  return error instanceof ShardkeepError && error.code === 'CONFLICT';
}

/**
 * One run of an optimistic transaction. It keeps its writes to itself. Its commit waits in line like any write, and is
 * refused if a range that it read has changed. The shards check its keys, under the same claims that cover its writes.
 */
export class Attempt {
  readonly readings: Readings;
  /** Those of blocks and logs. */
  readonly writes = new Writes();
  /** Conditions besides the versions of keys. */
  readonly conditions = new Parts();
  lease: Lease | undefined;
  /** The shard of its first block. A lone new record goes there too, since a commit on one shard takes half the syncs. */
  home: ShardClient | undefined;
  readonly #engine: Engine;
  readonly #stop: Stop;
  /** A log has no draft. */
  readonly used: Named<Description>[] = [];
  readonly #drafts: Draft<unknown>[] = [];
  readonly #size = new CommitSize();

  constructor(engine: Engine, stop: Stop) {
    this.#engine = engine;
    this.#stop = stop;
    this.readings = new Readings(engine, () => !this.#isDisturbed);
  }

  get hasWrites(): boolean {
    return !this.writes.isEmpty || this.#drafts.some(({ hasWrites }) => hasWrites);
  }

  /** The id of a key that it has read and written, and that another has changed. */
  get contestedKey(): string | undefined {
    const cell = this.readings.staleCell;
    return cell && this.#drafts.some((draft) => draft.hasWritten(cell)) ? idOf(cell) : undefined;
  }

  use(named: Named<Description>): void {
    if (named.engine !== this.#engine)
      throw invalid('What a transaction uses', 'of the same store', named.name);
    named.checkExists();
    if (!this.used.includes(named)) this.used.push(named);
  }

  keysOf(table: KeyedTable): KeyDraft {
    return this.#draftOf(table, () => new KeyDraft(table, this.readings, this.#size, this.#stop));
  }

  recordsOf(records: RecordSet): RecordDraft {
    return this.#draftOf(
      records,
      () => new RecordDraft(records, this.readings, this.#size, this.#stop, () => this.home),
    );
  }

  /** False on a conflict. */
  async commit(): Promise<boolean> {
    const { readings } = this;
    readings.close();
    if (readings.isOutdated || readings.isTorn) return false;
    // A caller may have caught the refusal.
    this.#size.add(0, 0);
    const lines = this.used
      .filter((named) => this.#findDraft(named)?.needsTurn !== false)
      .map(({ access }) => access);
    const turns = this.lease?.redeem(lines) ?? takeTurnsAtOnce(lines) ?? (await takeTurns(lines, this.#stop));
    try {
      if (this.used.some(({ dropped }) => dropped)) return false;
      for (const draft of this.#drafts) {
        const preparing = draft.prepare();
        if (preparing !== undefined) await preparing;
      }
      const send = (): Promise<unknown> | false => this.#send(turns);
      return (await (readings.fence === undefined ? send() : readings.fence.pass(send))) !== false;
    } catch (error) {
      if (isConflict(error)) return false;
      throw this.#drafts.reduce((thrown, draft) => draft.explain(thrown), error);
    } finally {
      leave(turns);
    }
  }

  close(): void {
    this.readings.close();
    this.lease?.end();
    for (const draft of this.#drafts) draft.close();
  }

  get #isDisturbed(): boolean {
    return this.#drafts.some(({ isDisturbed }) => isDisturbed);
  }

  #draftOf<Kind extends Draft<unknown>>(named: Named<Description>, make: () => Kind): Kind {
    this.use(named);
    let draft = this.#findDraft(named) as Kind | undefined;
    if (draft === undefined) this.#drafts.push((draft = make()));
    return draft;
  }

  #findDraft(named: Named<Description>): Draft<unknown> | undefined {
    return this.#drafts.find((draft) => draft.named === named);
  }

  /** False if a range that it read has changed. */
  #send(turns: Turns): Promise<unknown> | false {
    this.#stop.throwIfAborted();
    if (this.#isDisturbed) return false;
    const parts = new Parts();
    this.readings.addTo(parts);
    parts.addAll(this.conditions);
    for (const draft of this.#drafts) draft.addTo(parts);
    parts.addAll(this.writes);
    // A shared commit may be sent again, which no fence or watch would cover.
    const mayShare = this.readings.fence === undefined;
    const commit =
      (mayShare ? parts.share(this.#engine.coordinator) : undefined) ?? this.writes.send(this.#engine, parts);
    for (const { line } of turns) void line.track(commit);
    for (const draft of this.#drafts) draft.onSent(commit);
    leave(turns);
    return commit;
  }
}
