import type { Access } from '../../coordinator/access.js';
import { ignore } from '../../protocol/errors.js';
import type { ItemId } from '../../protocol/file-trees/ids.js';
import type { Stop } from '../../protocol/stop.js';
import { Claims, type Claim } from './claims.js';
import { isInside } from './item.js';
import type { Tree } from './tree.js';

/** What a change touches, as far as can be told when it is called. */
export interface Scope {
  /** Items that it changes or copies. */
  items?: readonly ItemId[];
  /** Folders that it puts something into. */
  folders?: readonly ItemId[];
  /** A name that it gives out. */
  name?: string;
  /** `paths` if it moves, removes or copies what may be a whole folder; `directory` if that is the tree's own. */
  reach?: 'paths' | 'directory';
  /** It may add items whose names are not known yet. */
  imports?: boolean;
}

export interface Waiting {
  signal?: Stop | undefined;
  /** A short change is finished by `close`. A long one is stopped. */
  isLong?: boolean;
}

/** How a stream does its steps. Between them it holds only its file. */
export interface StreamTurns {
  /** For its first step and its last. */
  inTurn: <Result>(step: () => Promise<Result>) => Promise<Result>;
  /** For cleaning up, which an abort does not prevent. */
  afterwards: (step: () => Promise<void>) => Promise<void>;
}

const EVERYTHING = '';
/** Held by the changes that are queued behind streams, and alone by those that may touch items they do not name. */
const QUEUE = '/';
const ALONE: Claim = { exclusive: [EVERYTHING], shared: [] };

/** Spellings that a file system may take for one name share a key. */
function nameKey(name: string): string {
  return name.normalize().toLowerCase();
}

function toClaim({ items = [], folders = [], name, reach }: Scope): Claim {
  const idKey = (id: ItemId): string => `${id.name}/${id.index}`;
  return {
    exclusive: [
      ...items.map(idKey),
      ...(name === undefined ? [] : [nameKey(name)]),
      ...(reach === 'directory' ? [EVERYTHING] : []),
    ],
    shared: [EVERYTHING, ...[...items, ...folders].map((id) => nameKey(id.name)), ...folders.map(idKey)],
  };
}

function toQueueClaim(scope: Scope): Claim {
  const { exclusive, shared } = toClaim(scope);
  return scope.reach !== undefined || scope.imports === true
    ? { exclusive: [...exclusive, QUEUE], shared }
    : { exclusive, shared: [...shared, QUEUE] };
}

/**
 * Orders the calls on one tree. Changes take effect as if one after another in call order, and those that cannot
 * affect each other run at once. Reads wait for no change that is queued.
 *
 * A change passes the streams, then the gate, then the other changes. A stream may stall for ever, so neither it nor
 * what is queued behind it holds the gate.
 */
export class Turns {
  readonly tree: Tree;
  /** Settles once the last call of `drop` has. Opening the name waits for it. */
  dropping: Promise<void> | undefined;
  /** Changes share it, and a backup has it alone. */
  readonly #gate: Access;
  readonly #streams = new Claims();
  readonly #changes = new Claims();
  /** Resolves once every import that has passed the gate has ended. */
  #imports = Promise.resolve();

  constructor(tree: Tree, gate: Access) {
    this.tree = tree;
    this.#gate = gate;
  }

  async read<Value>(task: () => Value | Promise<Value>): Promise<Value> {
    const { tree } = this;
    tree.checkUsable();
    return tree.engine.calls.track(() => tree.use('read', () => tree.view.run('shared', async () => task())));
  }

  /** Runs between changes, and writes nothing. */
  inspect<Value>(task: () => Promise<Value>, stop: Stop): Promise<Value> {
    return awaitTurn(stop, (begin) =>
      this.#changes.run(ALONE, async () => {
        begin();
        return this.tree.use('inspect', task, stop);
      }),
    );
  }

  change<Value>(scope: Scope, task: (stop: Stop) => Promise<Value>, waiting: Waiting = {}): Promise<Value> {
    return this.alone(scope, (stop) => this.tree.use('change', () => task(stop)), waiting);
  }

  /** Like `change`, for a task that loads the index itself if it needs it. */
  alone<Value>(scope: Scope, task: (stop: Stop) => Promise<Value>, waiting: Waiting = {}): Promise<Value> {
    const claim = toQueueClaim(scope);
    const { engine } = this.tree;
    return this.#admit(waiting, async (stop, begin) => {
      const enter = (): Promise<Value> => this.#inTurn(scope, begin, () => task(stop));
      // A flush waits for it only from here on, or it could wait for a stream or for the backup that called it.
      const accept = (): Promise<Value> =>
        this.#gate.run('shared', () =>
          engine.calls.closed || waiting.isLong === true ? enter() : engine.calls.accept(enter),
        );
      if (this.#streams.isFree(claim)) return accept();
      const { running } = await this.#streams.run(claim, () => Promise.resolve({ running: accept() }));
      return running;
    });
  }

  stream<Value>(
    id: ItemId,
    signal: Stop | undefined,
    task: (turns: StreamTurns, stop: Stop) => Promise<Value>,
  ): Promise<Value> {
    const { tree } = this;
    const scope = { items: [id] };
    const { exclusive, shared } = toQueueClaim(scope);
    const claim = { exclusive, shared: [EVERYTHING], after: shared };
    return this.#admit({ signal, isLong: true }, (stop, begin) => {
      const turns: StreamTurns = {
        inTurn: (step) =>
          this.#gate.run('shared', () => this.#inTurn(scope, begin, () => tree.use('change', step))),
        afterwards: (step) => this.#gate.run('shared', () => tree.use('change', step)),
      };
      // Until it starts, it keeps its place in the queue like any other change.
      let leaveQueue = ignore;
      if (!this.#streams.isFree(claim)) {
        const started = new Promise<void>((resolve) => (leaveQueue = resolve));
        void this.#streams.run({ exclusive: [], shared }, () => started);
      }
      return this.#streams.run(claim, () => {
        leaveQueue();
        return task(turns, stop);
      });
    });
  }

  #inTurn<Value>(scope: Scope, begin: () => void, task: () => Promise<Value>): Promise<Value> {
    const earlierImports = this.#imports;
    const running = this.#changes.run(scope.reach === undefined ? toClaim(scope) : ALONE, async () => {
      if (this.#mayNeedImport(scope)) await earlierImports;
      begin();
      return task();
    });
    if (scope.imports === true) this.#imports = Promise.allSettled([earlierImports, running]).then(ignore);
    return running;
  }

  #mayNeedImport({ items = [], folders = [] }: Scope): boolean {
    const { index, arriving } = this.tree;
    return [...items, ...folders].some((id) => {
      const item = index.find(id);
      return item === undefined || [...arriving].some((top) => isInside(item, top));
    });
  }

  async #admit<Value>(
    { signal, isLong = false }: Waiting,
    task: (stop: Stop, begin: () => void) => Promise<Value>,
  ): Promise<Value> {
    const { engine } = this.tree;
    this.tree.checkUsable();
    engine.calls.checkWritable();
    return engine.calls.track(
      (stop) => (isLong ? awaitTurn(stop, (begin) => task(stop, begin)) : task(stop, ignore)),
      signal,
    );
  }
}

/** Gives up as soon as `stop` aborts, unless `begin` has been called. Work that has begun must clean up first. */
function awaitTurn<Value>(stop: Stop, enter: (begin: () => void) => Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    stop.throwIfAborted();
    const giveUp = (): void => reject(stop.reason);
    stop.addEventListener('abort', giveUp);
    const begin = (): void => {
      stop.removeEventListener('abort', giveUp);
      stop.throwIfAborted();
    };
    enter(begin).then(resolve, reject);
  });
}
