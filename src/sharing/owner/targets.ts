import { CollectionEndpoint } from '../../coordinator/records/endpoint.js';
import { KeyedTable } from '../../coordinator/tables/keyed-table.js';
import type { NamedLink } from '../../protocol/link/handles.js';
import type { Link } from '../../protocol/link/link.js';
import { ended, type TransactionLink } from '../../protocol/link/transactions.js';
import { TreeEndpoint } from '../../services/file-trees/endpoint.js';
import type { Areas } from '../wire/methods.js';
import { ServedTransaction, type Scope } from './scopes.js';
import { ServedFeed } from './served-feed.js';
import { ServedLog } from './served-log.js';
import { ServedBlock, ServedFile, type ServedStore } from './served-store.js';

export type Targets = { [Area in keyof Areas]: (handle: number, scope: Scope | undefined) => Areas[Area] };

/** Another client may have dropped it, so the check that a facade makes is made again. */
function usable<Named extends NamedLink>(named: Named): Named {
  named.checkUsable();
  return named;
}

/** Finds the object that a call is made on. */
export function targetsOf(link: Link, store: ServedStore): Targets {
  const { handles } = store;
  const keyspace = (handle: number): KeyedTable => handles.get(handle, KeyedTable);
  const collection = (handle: number): CollectionEndpoint => handles.get(handle, CollectionEndpoint);
  return {
    store: () => store,
    upkeep: () => link.upkeep,
    blocks: () => link.blocks,
    heldBlock: (handle) => handles.get(handle, ServedBlock).block,
    dataFiles: () => link.dataFiles,
    keyspace: (handle) => usable(keyspace(handle)),
    keyReads: (handle, scope) => scope?.keys(keyspace(handle)) ?? usable(keyspace(handle)).reads,
    collection: (handle) => usable(collection(handle)),
    recordReads: (handle, scope) => scope?.records(collection(handle)) ?? usable(collection(handle)).reads,
    recordWrites: (handle, scope) =>
      scope === undefined ? usable(collection(handle)).writes : runOf(scope).records(collection(handle)),
    dumps: (handle) => ({
      save: (...args) => link.dumps.save(usable(collection(handle)), ...args),
      load: (...args) => link.dumps.load(usable(collection(handle)), ...args),
    }),
    feed: (handle) => handles.get(handle, ServedFeed).feed,
    log: (handle) => handles.get(handle, ServedLog),
    tree: (handle) => handles.get(handle, TreeEndpoint),
    fileReader: (handle) => handles.get(handle, ServedFile),
    transaction: (handle) => handles.get(handle, ServedTransaction),
    blockDraft: (_, scope) => runOf(scope).blocks(),
  };
}

function runOf(scope: Scope | undefined): TransactionLink {
  if (scope instanceof ServedTransaction) return scope.run;
  throw ended();
}
