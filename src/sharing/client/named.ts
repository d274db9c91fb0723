// What all handles have in common, and those of file trees.
import type { Span } from '../../protocol/blocks/queries.js';
import { ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { FileReader, TreeLink } from '../../protocol/link/file-trees.js';
import { dropped, type NamedLink, type NameKind } from '../../protocol/link/handles.js';
import type { Binding, Bound } from '../wire/apis.js';
import type { Context } from './context.js';
import { stubsOf, type Guard, type Sender } from './stubs.js';

/** What a name stands for, under a handle that each new owner is told of. */
export abstract class RemoteNamed implements Guard {
  abstract readonly kind: NameKind;
  readonly context: Context;
  readonly name: string;
  readonly handle: number;
  readonly identity: number;
  /** As far as this opener knows. The owner refuses the calls on one that another has dropped. */
  isDropped = false;
  /** That may yet fail. */
  isBeingDropped = false;

  constructor(context: Context, name: string, { handle, identity }: Bound) {
    this.context = context;
    this.name = name;
    this.handle = handle;
    this.identity = identity;
  }

  checkUsable(): void {
    this.context.checkUsable();
    this.checkExists();
  }

  checkWritable(): void {
    this.context.checkWritable();
    this.checkExists();
  }

  checkExists(): void {
    if (this.isDropped) throw dropped(this.kind, this.name);
  }

  /** Gives the handle its meaning in a new session. */
  abstract reopen(sender: Sender, binding: Binding): Promise<unknown>;

  /** Refuses all further use at once. */
  protected async dropWith(drop: () => Promise<void>): Promise<void> {
    const dropping = drop();
    this.isDropped = this.isBeingDropped = true;
    try {
      await dropping;
    } catch (error) {
      // If the name is still there once that is settled, opening it gives a new handle.
      this.isDropped = systemCode(error) === 'OUTCOME_UNKNOWN' || systemCode(error) === 'NOT_FOUND';
      throw error;
    } finally {
      this.isBeingDropped = false;
    }
  }
}

/** The handle behind a link that a facade has passed back. */
export function handleOf(context: Context, link: NamedLink): RemoteNamed {
  if (link instanceof RemoteNamed && link.context === context) return link;
  throw new ShardkeepError('INVALID_ARGUMENT', `${JSON.stringify(link.name)} belongs to another store.`);
}

export class RemoteTree extends RemoteNamed {
  readonly kind = 'fileTree';
  directory: string;
  readonly link: TreeLink;

  constructor(context: Context, name: string, opened: Bound & { directory: string }) {
    super(context, name, opened);
    this.directory = opened.directory;
    const { drop, ...calls } = stubsOf(context.line, 'tree', { handle: this.handle, guard: this });
    this.link = Object.assign(this, calls, {
      drop: () => drop().then(() => void (this.isDropped = true)),
    });
  }

  reader(id: ItemId, span: Span): FileReader {
    const { context } = this;
    const handle = context.create((fresh) => context.store.readFile(fresh, this.handle, id, span));
    const { nextPart } = stubsOf(context.line, 'fileReader', { handle, guard: context });
    const reader: FileReader = {
      nextPart: async () => {
        let part: Buffer | null = null;
        try {
          return (part = await nextPart());
        } finally {
          if (part === null) release();
        }
      },
    };
    const release = context.releaseWith(reader, handle);
    return reader;
  }

  async reopen(sender: Sender, binding: Binding): Promise<void> {
    this.directory = (await stubsOf(sender, 'store').fileTree(binding, undefined)).directory;
  }
}
