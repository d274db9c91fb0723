import { ignore } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Link, SnapshotLink } from '../../protocol/link/link.js';
import { watchRecords, type CollectionChange } from '../feeds/record-changes.js';
import type { Watcher } from '../feeds/watcher.js';
import { checkConfirmation, type Abortable, type Confirmation } from '../input.js';
import { presentOf, READ_IN, type Vantage } from '../tables/vantage.js';
import { JOIN, type Scope } from '../transactions/scope.js';
import { CollectionReads } from './collection-reads.js';
import { viewIn, type CollectionView } from './collection-view.js';
import { CollectionWrites, type Target } from './collection-writes.js';
import { loadDump, saveDump, type LoadOptions, type SaveOptions } from './dumps.js';
import { checkIndexFields } from './options.js';
import type { Condition } from './query.js';
import type { Readable, Writable } from 'node:stream';
import type { StandardSchemaV1 } from '@standard-schema/spec';

/** Items are any MessagePack value up to 16 MiB, plain numbers and strings included. Each call is atomic. */
export class Collection<Item> extends CollectionWrites<Item> {
  /** As it was opened, and as `store.list` gives it. */
  readonly name: string;
  readonly #link: Link;
  readonly #collection: CollectionLink;
  readonly #schema: StandardSchemaV1 | undefined;

  /** @internal */
  constructor(link: Link, collection: CollectionLink, schema: StandardSchemaV1 | undefined) {
    super(targetOf(link, collection), schema);
    this.name = collection.name;
    this.#link = link;
    this.#collection = collection;
    this.#schema = schema;
  }

  /** Every change to the matching records that commits after the call, in order for each. One that stops matching comes as a removal. */
  watch(condition: Condition<Item> = {}, options: Abortable = {}): Watcher<CollectionChange<Item>> {
    return watchRecords(this.#link, this.#collection, this.#schema, condition, options);
  }

  /** In the order of their creation. */
  async indexes(): Promise<
    {
      /** Dotted paths. */
      fields: string[];
      /** Whether a second item with the same values is refused. */
      unique: boolean;
    }[]
  > {
    this.#collection.checkUsable();
    return this.#collection.indexes();
  }

  /** Removes the index on exactly these fields, and with it their uniqueness. NOT_FOUND if there is none. */
  async dropIndex(fields: string | readonly string[]): Promise<void> {
    if (typeof arguments[1] === 'string')
      throw invalid('The fields of an index', 'in one array', [...arguments]);
    const checked = checkIndexFields(typeof fields === 'string' ? [fields] : fields);
    await accept(this.#link, this.#collection, () => this.#collection.dropIndex(checked));
  }

  /** Default path `<name>.json`; the format follows the extension; a file is replaced atomically; a stream is ended. */
  async save(target?: string | URL | Writable, options: SaveOptions = {}): Promise<void> {
    await saveDump(this.#link, this.#collection, this.#schema, target, options);
  }

  /** Adds a dump's items, all or none, and returns how many. The format is detected. Default path as for `save`. */
  async load(source?: string | URL | Readable, options: LoadOptions = {}): Promise<number> {
    return loadDump(this.#link, this.#collection, this.#schema, source, options);
  }

  /** Removes the collection with all that it holds. Its handles then fail as NOT_FOUND. */
  async drop(confirm: Confirmation): Promise<void> {
    checkConfirmation('drop', confirm);
    await accept(this.#link, this.#collection, () => this.#collection.drop());
  }

  /** @internal */
  [READ_IN](snapshot: SnapshotLink, vantage: Vantage): CollectionReads<Item> {
    return new CollectionReads(snapshot.records(this.#collection), this.#schema, vantage, this.name);
  }

  /** @internal */
  [JOIN](scope: Scope): CollectionView<Item> {
    return viewIn(scope, this.#collection, this.#schema);
  }
}

function accept<Value>(
  { calls }: Link,
  collection: CollectionLink,
  write: () => Promise<Value>,
): Promise<Value> {
  collection.checkWritable();
  return calls.accept(write);
}

function targetOf(link: Link, collection: CollectionLink): Target {
  return {
    name: collection.name,
    shards: link.options.shards,
    reads: collection.reads,
    writes: collection.writes,
    vantage: presentOf(collection),
    writing: { check: ignore },
    accept: (write) => accept(link, collection, write),
    capture: (bytes) => link.calls.capture(bytes),
  };
}
