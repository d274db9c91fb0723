import { ignore } from '../../protocol/errors.js';
import type { Access } from '../tables/access.js';
import { Claims, type Claim } from './claims.js';
import type { ItemId } from './ids.js';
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
}

export interface Waiting {
  signal?: AbortSignal | undefined;
  /** A short change is finished by `close`. A long one is stopped. */
  isLong?: boolean;
}

const EVERYTHING = '';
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

/**
 * Orders the calls on one tree. Changes take effect as if one after another in call order, and those that cannot
 * affect each other run at once. A stream may stall for ever, so until its source ends it holds up only what
 * names its file. Reads wait for no change that is queued.
 */
export class Turns {
  readonly tree: Tree;
  /** Settles once the last call of `drop` has. Opening the name waits for it. */
  dropping: Promise<void> | undefined;
  /** Changes share it, and a backup has it alone. */
  readonly #gate: Access;
  readonly #streams = new Claims();
  readonly #changes = new Claims();

  constructor(tree: Tree, gate: Access) {
    this.tree = tree;
    this.#gate = gate;
  }

  async read<Value>(task: () => Value | Promise<Value>): Promise<Value> {
    const { tree } = this;
    tree.checkUsable();
    return tree.engine.track(() => tree.use('read', () => tree.view.run('shared', async () => task())));
  }

  /** Runs between changes, and writes nothing. */
  inspect<Value>(task: () => Promise<Value>, stop: AbortSignal): Promise<Value> {
    return awaitTurn(stop, (begin) =>
      this.#changes.run(ALONE, async () => {
        begin();
        return this.tree.use('inspect', task, stop);
      }),
    );
  }

  change<Value>(
    scope: Scope,
    task: (stop: AbortSignal) => Promise<Value>,
    waiting: Waiting = {},
  ): Promise<Value> {
    return this.alone(scope, (stop) => this.tree.use('change', () => task(stop)), waiting);
  }

  /** Like `change`, for a task that loads the index itself if it needs it. */
  alone<Value>(
    scope: Scope,
    task: (stop: AbortSignal) => Promise<Value>,
    waiting: Waiting = {},
  ): Promise<Value> {
    const claim = toClaim(scope);
    const { engine } = this.tree;
    return this.#admit(waiting, async (stop, begin) => {
      const enter = (): Promise<Value> =>
        this.#changes.run(scope.reach === undefined ? claim : ALONE, () => {
          begin();
          return task(stop);
        });
      // A flush waits for it only from here on, or it could wait for a stream or for the backup that called it.
      const accept = (): Promise<Value> =>
        engine.closed || waiting.isLong === true ? enter() : engine.accept(enter);
      if (this.#streams.isFree(claim)) return accept();
      const { running } = await this.#streams.run(claim, () => Promise.resolve({ running: accept() }));
      return running;
    });
  }

  /** `task` gets `inTurn` for its first step and its last. */
  stream<Value>(
    id: ItemId,
    signal: AbortSignal | undefined,
    task: (
      inTurn: <Result>(step: () => Promise<Result>) => Promise<Result>,
      stop: AbortSignal,
    ) => Promise<Value>,
  ): Promise<Value> {
    const claim = toClaim({ items: [id] });
    return this.#admit({ signal, isLong: true }, (stop, begin) =>
      this.#streams.run({ exclusive: claim.exclusive, shared: [EVERYTHING], after: claim.shared }, () => {
        const inTurn = <Result>(step: () => Promise<Result>): Promise<Result> =>
          this.#changes.run(claim, () => {
            begin();
            return this.tree.use('change', step);
          });
        return task(inTurn, stop);
      }),
    );
  }

  async #admit<Value>(
    { signal, isLong = false }: Waiting,
    task: (stop: AbortSignal, begin: () => void) => Promise<Value>,
  ): Promise<Value> {
    const { engine } = this.tree;
    this.tree.checkUsable();
    engine.checkWritable();
    return engine.track((stop) => {
      const enter = (begin: () => void): Promise<Value> => this.#gate.run('shared', () => task(stop, begin));
      return isLong ? awaitTurn(stop, enter) : enter(ignore);
    }, signal);
  }
}

/** Gives up as soon as `stop` aborts, unless `begin` has been called. Work that has begun must clean up first. */
export function awaitTurn<Value>(
  stop: AbortSignal,
  enter: (begin: () => void) => Promise<Value>,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    stop.throwIfAborted();
    const giveUp = (): void => reject(stop.reason as Error);
    stop.addEventListener('abort', giveUp);
    const begin = (): void => {
      stop.removeEventListener('abort', giveUp);
      stop.throwIfAborted();
    };
    enter(begin).then(resolve, reject);
  });
}
