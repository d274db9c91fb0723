import type { CollectionLink } from '../../protocol/link/collections.js';
import type { KeyspaceLink } from '../../protocol/link/keyspaces.js';
import type { LogLink } from '../../protocol/link/logs.js';
import type { LogDraftLink, Standing, TransactionLink } from '../../protocol/link/transactions.js';
import type { Stop } from '../../protocol/stop.js';
import { NOW } from '../../protocol/tables/operations.js';
import type { Uploads } from '../blocks/uploads.js';
import { endpointOf } from '../endpoint-of.js';
import type { Engine } from '../engine/engine.js';
import type { KeyQueue } from '../key-queue.js';
import { stageAppend } from '../logs/append.js';
import { LogEndpoint } from '../logs/endpoint.js';
import { CollectionEndpoint } from '../records/endpoint.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { Attempt } from './attempt.js';
import { BlockDraft } from './block-draft.js';
import { Contender } from './contention.js';
import type { KeyDraft } from './key-draft.js';
import type { RecordDraft } from './record-draft.js';

export class TransactionEndpoint implements TransactionLink {
  readonly #engine: Engine;
  readonly #uploads: Uploads;
  readonly #contender: Contender;
  readonly #stop: Stop;
  #attempt: Attempt;
  #blocks: BlockDraft | undefined;

  /** All transactions share `contested`, the keys that they have collided on. */
  constructor(engine: Engine, uploads: Uploads, contested: KeyQueue<string>, stop: Stop) {
    this.#engine = engine;
    this.#uploads = uploads;
    this.#stop = stop;
    this.#contender = new Contender(engine, contested, stop);
    this.#attempt = this.#contender.first();
  }

  keys(keyspace: KeyspaceLink): KeyDraft {
    return this.#attempt.keysOf(endpointOf(KeyedTable, keyspace));
  }

  records(collection: CollectionLink): RecordDraft {
    return this.#attempt.recordsOf(endpointOf(CollectionEndpoint, collection).records);
  }

  blocks(): BlockDraft {
    return (this.#blocks ??= new BlockDraft(this.#engine, this.#uploads, this.#attempt));
  }

  log(link: LogLink): LogDraftLink {
    const [appender, attempt] = [endpointOf(LogEndpoint, link), this.#attempt];
    attempt.use(appender.log.named);
    return { append: (item, onCommitted) => stageAppend(appender, attempt.writes, item, onCommitted) };
  }

  async commit(): Promise<boolean> {
    const attempt = this.#attempt;
    let committed = false;
    try {
      this.#blocks?.addToCommit();
      if (!attempt.hasWrites) return this.#wasConsistent || (await attempt.readings.holdAt(NOW));
      committed = await attempt.commit();
      // This finds the key to line up for.
      if (!committed) await attempt.readings.holdAt(NOW);
      return committed;
    } finally {
      const discarding = this.#end(committed);
      if (discarding !== undefined) await discarding;
    }
  }

  async abandon(): Promise<Standing> {
    const attempt = this.#attempt;
    try {
      if (this.#stop.aborted || (await attempt.readings.holdAt(NOW).catch(() => true))) return 'current';
      return this.#wasConsistent && !attempt.hasWrites ? 'outdated' : 'void';
    } finally {
      await this.#end(false);
    }
  }

  async restart(): Promise<void> {
    this.#blocks = undefined;
    this.#attempt = await this.#contender.next();
  }

  get #wasConsistent(): boolean {
    return !this.#attempt.readings.isTorn && this.#blocks?.hasMissed !== true;
  }

  #end(committed: boolean): Promise<unknown> | undefined {
    this.#contender.end();
    return this.#blocks?.cleanUp(committed);
  }
}
