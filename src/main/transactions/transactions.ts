import { ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { Link } from '../../protocol/link/link.js';
import type { TransactionLink } from '../../protocol/link/transactions.js';
import type { Stop } from '../../protocol/stop.js';
import { untilStopped } from '../../protocol/until-stopped.js';
import type { CollectionView } from '../collections/collection-view.js';
import type { Collection } from '../collections/collection.js';
import type { StrictCollection, StrictCollectionView } from '../collections/strict-collection.js';
import { checkFields, checkSignal, checkWholeNumber, type Abortable } from '../input.js';
import type { Keyspace, KeyspaceView } from '../keyspaces/keyspace.js';
import type { Log, LogView } from '../logs/log.js';
import { BlockCalls, type BlocksView } from './blocks-view.js';
import { JOIN, Scope } from './scope.js';
import { StreamHistory } from './stream-history.js';

/** Reads see the transaction's own writes. Nobody else sees them before the commit. */
export interface Transaction {
  /** `write` returns the block's final key, so a record in the same transaction can point to it. */
  readonly blocks: BlocksView;
  /** The keyspace, collection or log as this transaction sees it. */
  use<Value, Key>(keyspace: Keyspace<Value, Key>): KeyspaceView<Value, Key>;
  /** The collection with its searches and its writes. The ids that `insert` returns are final. */
  use<Item>(collection: Collection<Item>): CollectionView<Item>;
  /** The same, with strict types. */
  use<Item>(collection: StrictCollection<Item>): StrictCollectionView<Item>;
  /** Appends to the log take their places at the commit, and are always durable. */
  use(log: Log): LogView;
}

/** How a transaction is run. */
export interface TransactionOptions extends Abortable {
  /** How many times the body may run again before the transaction fails as CONFLICT. Default 100. */
  retries?: number;
}

export type Body<Result> = (tx: Transaction) => Promise<Result> | Result;

/** Either the run can commit, or the body has to run again. If it may not, the transaction fails with `error`, or as CONFLICT. */
type Outcome<Result> = { result: Result } | { error?: unknown };

export function runTransaction<Result>(
  link: Link,
  body: Body<Result>,
  options: TransactionOptions,
): Promise<Result> {
  const { signal, retries = 100 } = checkFields('options', options, ['signal', 'retries']);
  if (typeof body !== 'function') throw invalid('body', 'a function', body);
  if (retries !== Infinity) checkWholeNumber('retries', retries, 0, Number.MAX_SAFE_INTEGER);

  return link.calls.track(async (stop) => {
    const transaction = link.transaction(stop);
    const streams = new StreamHistory();
    try {
      for (let runs = 0; runs <= retries; runs++) {
        if (runs > 0) await transaction.restart();
        const outcome = await runBody(body, transaction, streams, stop);
        if ('result' in outcome && (await transaction.commit())) return outcome.result;
        if ('error' in outcome && runs === retries) throw outcome.error;
      }
    } finally {
      transaction.close?.();
    }
    throw new ShardkeepError(
      'CONFLICT',
      `What the transaction read had changed each of the ${retries + 1} times that it ran. If its body writes to the same keys outside the transaction, that is why; otherwise raise retries.`,
    );
  }, checkSignal(signal));
}

/** It ends before the commit, so that a run's handles are not kept while the disk works. */
async function runBody<Result>(
  body: Body<Result>,
  transaction: TransactionLink,
  streams: StreamHistory,
  stop: Stop,
): Promise<Outcome<Result>> {
  const scope = new Scope(transaction, stop);
  const blocks = new BlockCalls(scope, streams);
  let result: Result;
  try {
    result = await untilStopped(() => body(handleOf(scope, blocks)), stop);
    const unfinished = scope.end();
    if (unfinished.length > 0) await untilStopped(() => Promise.all(unfinished), stop);
  } catch (error) {
    blocks.stopStreams();
    await Promise.allSettled(scope.end());
    scope.isOver = true;
    // The body may have thrown only because of something that is no longer so.
    const standing = await transaction.abandon();
    if (standing === 'current') throw error;
    return standing === 'outdated' ? { error } : {};
  }
  scope.isOver = true;
  return { result };
}

function handleOf(scope: Scope, blocks: BlockCalls): Transaction {
  const use = (target: { [JOIN]?: (scope: Scope) => unknown } | undefined): unknown => {
    if (typeof target?.[JOIN] !== 'function')
      throw invalid('What a transaction uses', 'a keyspace, a collection or a log', target);
    return target[JOIN](scope);
  };
  return { blocks: blocks.view, use: use as Transaction['use'] };
}
