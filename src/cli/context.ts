import { open, ShardkeepError, type OpenOptions, type Store } from '../index.js';
import { aloneOrJoined, isShared } from './joining.js';
import type { Output } from './output.js';
import { untilAborted } from './until-aborted.js';

/** What every command is given. */
export interface Context {
  readonly output: Output;
  /** Fires on Ctrl-C. */
  readonly signal: AbortSignal;
  readonly lockTimeoutMs: number;
}

export type Named = Awaited<ReturnType<Store['list']>>[number];

const ACCESS = {
  read: { readOnly: true, createIfMissing: false },
  write: { createIfMissing: false },
  create: {},
  // It stays for long, so it must let in a program that starts later.
  follow: { readOnly: true, createIfMissing: false, shared: true },
  join: { createIfMissing: false, shared: true },
} satisfies Record<string, OpenOptions>;

/** Has the store open for as long as `use` runs. */
export async function withStore<Result>(
  { signal, lockTimeoutMs }: Context,
  path: string,
  access: keyof typeof ACCESS,
  use: (store: Store) => Promise<Result>,
): Promise<Result> {
  // An opening cannot be called off, but it is safe to end the process at any point of it.
  const store = await untilAborted(openOrJoin(path, ACCESS[access], lockTimeoutMs), signal);
  let result: Result;
  try {
    result = await use(store);
  } catch (error) {
    // The first failure is the one that explains the rest.
    await Promise.allSettled([store.close()]);
    throw error;
  }
  await store.close();
  return result;
}

function openOrJoin(path: string, options: OpenOptions, lockTimeoutMs: number): Promise<Store> {
  const join = (): Promise<Store> => open(path, { ...options, lockTimeoutMs, shared: true });
  const alone = async (waitMs: number): Promise<Store> => {
    const store = await open(path, { ...options, lockTimeoutMs: waitMs });
    if (!isShared(path)) return store;
    // The lock was free between two owners. The next one waits for it now, and so do the program's calls.
    await store.close();
    return join();
  };
  if (options.shared === true || isShared(path)) return join();
  return aloneOrJoined(path, lockTimeoutMs, alone, join);
}

export async function hasName(store: Store, name: string): Promise<boolean> {
  return (await store.list()).some((named) => named.name === name);
}

/** Opening a name would create it, so a command that reads asks first. */
export async function requireName(store: Store, kind: Named['kind'], name: string): Promise<void> {
  const found = (await store.list()).find((named) => named.name === name);
  if (found?.kind === kind) return;
  const hint = found === undefined ? 'shardkeep info lists its names' : `That name is a ${found.kind}`;
  throw new ShardkeepError('NOT_FOUND', `${store.path} has no ${kind} ${JSON.stringify(name)}. ${hint}.`);
}
