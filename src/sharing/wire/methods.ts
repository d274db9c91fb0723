// Every call that crosses a connection: how its arguments and its result are sent, and what a change of owner does to it.
import type { ByteSize } from '../../protocol/blocks/block-api.js';
import type { BatchResult, BlocksLink, DataFilesLink, HeldBlock } from '../../protocol/link/blocks.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { FeedLink } from '../../protocol/link/feeds.js';
import type {
  Destination,
  FileReader,
  NewItem,
  ScanRequest,
  TreeLink,
} from '../../protocol/link/file-trees.js';
import type { NamedLink } from '../../protocol/link/handles.js';
import type { KeyReads, KeyspaceLink } from '../../protocol/link/keyspaces.js';
import type { LogPage } from '../../protocol/link/logs.js';
import type { RecordReads } from '../../protocol/link/record-reads.js';
import type { RecordWrites } from '../../protocol/link/record-writes.js';
import type { BlockDraftLink } from '../../protocol/link/transactions.js';
import type { UpkeepLink } from '../../protocol/link/upkeep.js';
import { readTtl, writeTtl, type Ttl } from '../../protocol/tables/ttl.js';
import type {
  Binding,
  Bound,
  DumpsApi,
  Hello,
  LogApi,
  PackedInserts,
  PackedKeyCalls,
  StoreApi,
  TransactionApi,
} from './apis.js';
import { CHECK, OVERSIGHT, SIGNAL, SOURCE } from './callbacks.js';
import {
  ASCII,
  BYTES,
  choice,
  FLAG,
  json,
  KEPT_BYTES,
  list,
  mapped,
  NOTHING,
  NUMBER,
  optional,
  record,
  TEXT,
  tuple,
  union,
  WHOLE,
  type Codec,
} from './codecs.js';
import { DUMPS } from './dumps.js';
import { FEED, FEED_REQUEST } from './feeds.js';
import { KEY_BATCH, PACKED_KEYS, RECORD_BATCH } from './packed.js';
import { INSERTED, RECORD_READS, RECORD_WRITES } from './records.js';
import type { Kind, Signatures } from './signatures.js';
import {
  BLOCK,
  COLLECTION_WISHES,
  DURABILITY,
  ERROR,
  ITEM_ID,
  KEY,
  KEYSPACE_OPTIONS,
  LOCATION,
  LOG_OPTIONS,
  PLACE,
  RANGE,
  READING,
  ROWS,
  SELECTION,
  SPAN,
} from './values.js';

export interface Method {
  number: number;
  area: keyof Areas;
  name: string;
  kind: Kind;
  args: Codec<unknown[]>;
  result: Codec<unknown>;
}

/** The groups of methods. The owner finds the object for each from a call's handles. */
export interface Areas {
  store: StoreApi;
  upkeep: UpkeepLink;
  blocks: Omit<BlocksLink, 'hold'>;
  heldBlock: Omit<HeldBlock, 'release'>;
  dataFiles: DataFilesLink;
  keyspace: Pick<
    KeyspaceLink,
    'write' | 'batch' | 'clear' | 'approximateSize' | 'compact' | 'removeExpired' | 'drop'
  > &
    PackedKeyCalls;
  keyReads: KeyReads;
  collection: Pick<CollectionLink, 'indexes' | 'dropIndex' | 'drop'> & PackedInserts;
  recordReads: RecordReads;
  recordWrites: RecordWrites;
  dumps: DumpsApi;
  feed: Pick<FeedLink, 'take' | 'test'>;
  log: LogApi;
  tree: Omit<TreeLink, Exclude<keyof NamedLink, 'drop'> | 'directory' | 'reader'>;
  fileReader: FileReader;
  transaction: TransactionApi;
  blockDraft: BlockDraftLink;
}

const BINDING = record<Binding>({
  name: TEXT,
  known: optional(record<Bound>({ handle: WHOLE, identity: WHOLE })),
  fresh: optional(WHOLE),
});
const TTL: Codec<Ttl> = { write: writeTtl, read: readTtl };
const VALUE = optional(KEPT_BYTES);
const FILE_ID = optional(TEXT);
const DESTINATION = { into: TEXT, overwrite: FLAG };

type Which = Parameters<TreeLink['list']>[0];

const SIGNATURES: { [Area in keyof Areas]: Signatures<Areas[Area]> } = {
  store: {
    hello: ['read', [record<Hello>({ storeId: ASCII, readOnly: FLAG, durability: DURABILITY })], json()],
    list: ['read', [], json()],
    flush: ['read', [], NOTHING],
    keyspace: ['read', [BINDING, KEYSPACE_OPTIONS], json()],
    collection: ['read', [BINDING, COLLECTION_WISHES], json()],
    log: ['read', [BINDING, LOG_OPTIONS], json()],
    fileTree: ['read', [BINDING, optional(TEXT)], json()],
    feed: ['read', [WHOLE, choice('keyspace', 'collection'), WHOLE, FEED_REQUEST], NOTHING],
    snapshot: ['read', [WHOLE], NOTHING],
    transaction: ['read', [WHOLE], NOTHING],
    holdBlock: ['read', [WHOLE, BLOCK], NOTHING],
    readFile: ['read', [WHOLE, WHOLE, ITEM_ID, SPAN], NOTHING],
    release: ['read', [WHOLE], NOTHING],
    diagnose: ['read', [FLAG], NOTHING],
    beginClose: ['read', [], NOTHING],
    checkAlone: ['read', [], NOTHING],
  },
  upkeep: {
    stats: ['read', [], json()],
    verify: ['work', [OVERSIGHT], json()],
    backup: ['work', [TEXT, OVERSIGHT], NOTHING],
    recover: ['longWrite', [], json()],
    recoverDataFiles: ['longWrite', [FILE_ID], json()],
    uncorrupt: ['read', [WHOLE], NOTHING],
  },
  blocks: {
    write: ['write', [BYTES], ASCII],
    upload: ['longWrite', [SOURCE, SIGNAL], ASCII],
    read: ['read', [BLOCK, SPAN], VALUE],
    readMany: ['read', [list(BLOCK)], list(VALUE)],
    size: ['read', [BLOCK], optional(WHOLE)],
    keys: ['iterate', [], list(ASCII)],
    free: ['write', [BLOCK], WHOLE],
    batch: [
      'write',
      [list(BYTES), list(BLOCK)],
      record<BatchResult>({ keys: list(ASCII), freedBytes: WHOLE }),
    ],
  },
  heldBlock: {
    size: ['read', [], optional(WHOLE)],
    read: ['read', [SPAN], KEPT_BYTES],
  },
  dataFiles: {
    sizes: [
      'read',
      [FILE_ID],
      mapped<Map<string, ByteSize>, [string, ByteSize][]>(
        json(),
        (sizes) => [...sizes],
        (sizes) => new Map(sizes),
      ),
    ],
    compact: ['longWrite', [FILE_ID, OVERSIGHT], NOTHING],
    clear: ['write', [FILE_ID], NOTHING],
    delete: ['write', [FILE_ID], NOTHING],
  },
  keyspace: {
    write: ['write', [KEY, optional(BYTES), TTL], WHOLE],
    putPacked: ['write', [KEY_BATCH], list(optional(ERROR))],
    getPacked: ['read', [PACKED_KEYS], list(optional(BYTES))],
    batch: ['write', [KEY_BATCH], NOTHING],
    clear: ['write', [SELECTION], NOTHING],
    approximateSize: ['read', [RANGE], json()],
    compact: ['longWrite', [RANGE], NOTHING],
    removeExpired: ['longWrite', [], WHOLE],
    drop: ['queued', [], NOTHING],
  },
  keyReads: {
    get: ['read', [KEY, choice('presence', 'values')], READING],
    getMany: ['read', [list(KEY)], list(READING)],
    scan: ['iterate', [SELECTION, FLAG, CHECK], ROWS],
    count: ['read', [], WHOLE],
    timeLeft: ['read', [KEY], optional(NUMBER)],
  },
  collection: {
    indexes: ['read', [], json()],
    insertEach: ['queued', [RECORD_BATCH], list(INSERTED)],
    dropIndex: ['queued', [list(TEXT)], NOTHING],
    drop: ['queued', [], NOTHING],
  },
  recordReads: RECORD_READS,
  recordWrites: RECORD_WRITES,
  dumps: DUMPS,
  feed: FEED,
  log: {
    append: ['append', [BYTES], LOCATION],
    appendAll: ['write', [list(BYTES)], list(LOCATION)],
    read: ['read', [LOCATION], VALUE],
    readPage: [
      'read',
      [PLACE, optional(WHOLE)],
      record<Awaited<ReturnType<LogApi['readPage']>>>({
        entries: list(record<LogPage['entries'][number]>({ location: LOCATION, data: KEPT_BYTES })),
        next: PLACE,
        isLast: FLAG,
        unflushed: optional(PLACE),
      }),
    ],
    files: ['read', [], json()],
    flush: ['read', [], NOTHING],
    trim: ['write', [choice('start', 'end'), PLACE, BYTES], WHOLE],
    dropFile: ['write', [WHOLE], WHOLE],
    drop: ['write', [], NOTHING],
    leave: ['read', [], NOTHING],
  },
  tree: {
    create: [
      'write',
      [record<NewItem>({ name: TEXT, kind: choice('file', 'directory'), index: optional(WHOLE) }), ITEM_ID],
      ITEM_ID,
    ],
    write: ['write', [ITEM_ID, BYTES], NOTHING],
    writeStream: ['longWrite', [ITEM_ID, SOURCE, SIGNAL], WHOLE],
    read: ['read', [ITEM_ID], record({ path: TEXT, bytes: KEPT_BYTES })],
    readJson: ['read', [ITEM_ID], record({ path: TEXT, text: BYTES, valueBytes: json<number>() })],
    list: [
      'read',
      [
        union<Which>(
          (which) => (which === 'all' ? 0 : 1 + ['in', 'name', 'index'].findIndex((field) => field in which)),
          choice('all'),
          record({ in: ITEM_ID }),
          record({ name: TEXT }),
          record({ index: WHOLE }),
        ),
        FLAG,
      ],
      json(),
    ],
    parent: ['read', [ITEM_ID], ITEM_ID],
    pathsByName: ['read', [TEXT], json()],
    idAt: ['read', [TEXT], optional(ITEM_ID)],
    pathOf: ['read', [ITEM_ID, choice('absolute', 'relative')], TEXT],
    look: ['read', [ITEM_ID], json()],
    rename: ['write', [ITEM_ID, TEXT], ITEM_ID],
    move: ['write', [ITEM_ID, ITEM_ID, FLAG], NOTHING],
    duplicate: ['longWrite', [ITEM_ID, ITEM_ID, TEXT], ITEM_ID],
    delete: ['write', [ITEM_ID, FLAG], NOTHING],
    import: ['longWrite', [TEXT, ITEM_ID, OVERSIGHT], ITEM_ID],
    export: [
      'longWrite',
      [
        ITEM_ID,
        record<Destination & { mode: 'copy' | 'move' }>({ ...DESTINATION, mode: choice('copy', 'move') }),
        OVERSIGHT,
      ],
      NOTHING,
    ],
    migrate: ['longWrite', [record<Destination>(DESTINATION), OVERSIGHT], NOTHING],
    scan: [
      'longWrite',
      [
        record<ScanRequest>({
          from: ITEM_ID,
          policy: choice('detectOnly', 'addNew', 'removeNew'),
          recursive: FLAG,
        }),
        SIGNAL,
      ],
      json(),
    ],
    drop: ['write', [], NOTHING],
  },
  fileReader: {
    nextPart: [
      'read',
      [],
      mapped<Buffer | null, Buffer | undefined>(
        VALUE,
        (part) => part ?? undefined,
        (part) => part ?? null,
      ),
    ],
  },
  transaction: {
    put: ['stage', [WHOLE, KEY, optional(BYTES), TTL], NOTHING],
    append: ['stage', [WHOLE, BYTES], NOTHING],
    commit: ['write', [WHOLE], optional(list(LOCATION))],
    commitReads: ['read', [], FLAG],
    abandon: ['read', [], choice('current', 'outdated', 'void')],
    restart: ['read', [], NOTHING],
    abort: ['read', [], NOTHING],
  },
  blockDraft: {
    write: ['stage', [BYTES], ASCII],
    upload: ['stage', [SOURCE, SIGNAL], ASCII],
    read: ['read', [ASCII, SPAN], VALUE],
    free: ['stage', [ASCII], WHOLE],
  },
};

/** By number. */
export const METHODS: readonly Method[] = Object.entries(SIGNATURES)
  .flatMap(([area, signatures]) =>
    Object.entries<[Kind, Codec<unknown>[], Codec<unknown>]>(signatures as never).map(
      ([name, [kind, args, result]]) => ({
        area: area as keyof Areas,
        name,
        kind,
        args: tuple<unknown[]>(...args),
        result,
      }),
    ),
  )
  .map((method, number) => ({ number, ...method }));

/** `scope` is the snapshot or transaction that the call is made in, or 0. */
export function kindIn({ kind }: Method, scope: number): Kind {
  return kind === 'queued' && scope !== 0 ? 'stage' : kind;
}

/** Whether the call may have changed the store by the time that it is answered. */
export function commits(kind: Kind): boolean {
  return kind === 'write' || kind === 'queued' || kind === 'append' || kind === 'longWrite';
}
