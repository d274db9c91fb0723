import { KeyQueue } from '../../coordinator/key-queue.js';
import { ignore, systemCode } from '../../protocol/errors.js';
import type { CollectionLink, CollectionWishes } from '../../protocol/link/collections.js';
import type { TreeLink } from '../../protocol/link/file-trees.js';
import type { KeyspaceLink, OpenKeyspaceOptions } from '../../protocol/link/keyspaces.js';
import { checkAgrees, type LogLink, type LogOptions } from '../../protocol/link/logs.js';
import type { Binding, Bound } from '../wire/apis.js';
import { RemoteCollection } from './collection.js';
import type { Context } from './context.js';
import { RemoteKeyspace } from './keyspace.js';
import { RemoteLog, RemoteLogName } from './log.js';
import { RemoteTree, type RemoteNamed } from './named.js';
import type { Sender } from './stubs.js';

/** The names that an opener has open. Opening one again gives the same handle, so a program may do that for each request. */
export class RemoteNames {
  readonly #context: Context;
  readonly #byName = new Map<string, RemoteNamed>();
  readonly #byHandle = new Map<number, RemoteNamed>();
  readonly #turns = new KeyQueue<string>();

  constructor(context: Context) {
    this.#context = context;
  }

  get logs(): RemoteLog[] {
    return [...this.#byHandle.keys()].flatMap((handle) => this.logOf(handle) ?? []);
  }

  logOf(handle: number): RemoteLog | undefined {
    const named = this.#byHandle.get(handle);
    return named instanceof RemoteLogName ? named.life : undefined;
  }

  onTreeMoved(handle: number, directory: string): void {
    const tree = this.#byHandle.get(handle);
    if (tree instanceof RemoteTree) tree.directory = directory;
  }

  keyspace(name: string, options: OpenKeyspaceOptions): Promise<KeyspaceLink> {
    return this.#inTurn(name, async (binding) =>
      this.#keep(RemoteKeyspace, name, await this.#context.store.keyspace(binding('keyspace'), options)),
    );
  }

  collection(name: string, wishes: CollectionWishes): Promise<CollectionLink> {
    return this.#inTurn(name, async (binding) =>
      this.#keep(RemoteCollection, name, await this.#context.store.collection(binding('collection'), wishes)),
    );
  }

  fileTree(name: string, directory: string | undefined): Promise<TreeLink> {
    return this.#inTurn(name, async (binding) => {
      const opened = await this.#context.store.fileTree(binding('fileTree'), directory);
      return this.#keep(RemoteTree, name, opened).link;
    });
  }

  /** `defaults` are the opener's own, where the owner's would be used otherwise. */
  log(name: string, given: LogOptions, defaults: LogOptions): Promise<LogLink> {
    const open = async (binding: (kind: string) => Binding): Promise<LogLink> => {
      const known = this.#byName.get(name);
      const last = known instanceof RemoteLogName && !known.isDropped ? known.life : undefined;
      if (last?.closing !== undefined) await last.closing.catch(ignore);
      const running = last?.closing === undefined ? last : undefined;
      const wanted = running === undefined ? { ...defaults, ...given } : checkAgrees(running, given).options;
      const options = { ...wanted, maxFileSize: given.maxFileSize, retention: given.retention };
      const opened = await this.#context.store.log(binding('log'), options);
      const named = this.#keep(RemoteLogName, name, opened);
      if (running?.named !== named) return (named.life = new RemoteLog(named, opened));
      // A close ends the handle's events, so it must come before the opening that starts them again.
      if (running.closing !== undefined) return open(binding);
      running.catchUp(opened.cuts);
      return running;
    };
    return this.#inTurn(name, open);
  }

  /** A handle that cannot be opened again fails its calls, until its name is opened anew. */
  async reopenAll(sender: Sender): Promise<void> {
    this.#forgetDropped();
    const reopen = async (named: RemoteNamed): Promise<void> => {
      try {
        await named.reopen(sender, { name: named.name, known: named, fresh: undefined });
      } catch (error) {
        if (systemCode(error) === 'NOT_FOUND') this.markDropped(named.handle);
      }
    };
    await Promise.all([...this.#byHandle.values()].map(reopen));
  }

  markDropped(handle: number): void {
    const named = this.#byHandle.get(handle);
    if (named !== undefined) named.isDropped = true;
    this.logOf(handle)?.stop();
  }

  #inTurn<Opened>(
    name: string,
    open: (binding: (kind: string) => Binding) => Promise<Opened>,
  ): Promise<Opened> {
    const binding = (kind: string): Binding => {
      const known = this.#byName.get(name);
      return {
        name,
        known: known?.kind === kind && !known.isDropped ? known : undefined,
        fresh: this.#context.newHandle(),
      };
    };
    return this.#context.calls.track(() => this.#turns.run(name, () => open(binding)));
  }

  #keep<Named extends RemoteNamed, Opened extends Bound>(
    kind: new (context: Context, name: string, opened: Opened) => Named,
    name: string,
    opened: Opened,
  ): Named {
    const known = this.#byName.get(name);
    if (known?.handle === opened.handle) return known as Named;
    if (known !== undefined) this.markDropped(known.handle);
    this.#forgetDropped();
    const named = new kind(this.#context, name, opened);
    this.#byName.set(name, named);
    this.#byHandle.set(named.handle, named);
    return named;
  }

  /** A snapshot may still read what has been dropped, so the owner keeps each for as long as the caller does. */
  #forgetDropped(): void {
    for (const named of this.#byHandle.values()) {
      if (!named.isDropped || named.isBeingDropped) continue;
      this.#byHandle.delete(named.handle);
      if (this.#byName.get(named.name) === named) this.#byName.delete(named.name);
      this.#context.releaseWith(named, named.handle);
    }
  }
}
