import { constants } from 'node:os';
import process from 'node:process';
import { messageOf, systemCode } from '../protocol/errors.js';
import { invalid } from '../protocol/invalid.js';
import { checkList } from './input.js';
import type { Store } from './store.js';

interface Watch {
  stores: Set<{ store: Store }>;
  listener: () => void;
  /** A terminal and a parent process may both send the signal, so a repeat must not cut the closing short. */
  closing: boolean;
}

/** One listener for each signal serves all stores, so that the process ends only after the last has closed. */
const watches = new Map<NodeJS.Signals, Watch>();

/** Opt-in: on these signals (default SIGINT, SIGTERM) close the store, then let the signal act. Returns the undo. */
export function closeOnSignals(store: Store, signals: NodeJS.Signals[] = ['SIGINT', 'SIGTERM']): () => void {
  if (typeof (store as Partial<Store> | null)?.close !== 'function') throw invalid('store', 'a store', store);
  const wanted = Array.from(checkList('signals', signals), checkSignalName);
  const entry = { store };
  const undo = (): void => {
    store.off('close', undo);
    for (const signal of wanted) {
      const watch = watches.get(signal);
      watch?.stores.delete(entry);
      if (watch?.stores.size === 0 && !watch.closing) unwatch(signal, watch);
    }
  };
  for (const signal of wanted) (watches.get(signal) ?? startWatching(signal)).stores.add(entry);
  store.once('close', undo);
  return undo;
}

function checkSignalName(signal: NodeJS.Signals): NodeJS.Signals {
  const isKnown = typeof signal === 'string' && Object.hasOwn(constants.signals, signal);
  if (isKnown && signal !== 'SIGKILL' && signal !== 'SIGSTOP') return signal;
  throw invalid('Each of signals', 'the name of a signal that can be caught', signal);
}

function startWatching(signal: NodeJS.Signals): Watch {
  const watch: Watch = { stores: new Set(), listener: () => void closeAll(signal, watch), closing: false };
  watches.set(signal, watch);
  // Ahead of the program's own listeners, which may remove themselves.
  process.prependListener(signal, watch.listener);
  return watch;
}

function unwatch(signal: NodeJS.Signals, watch: Watch): void {
  watches.delete(signal);
  process.off(signal, watch.listener);
}

async function closeAll(signal: NodeJS.Signals, watch: Watch): Promise<void> {
  if (watch.closing) return;
  watch.closing = true;
  // A listener of the program's own has just heard the signal, and decides what it does.
  const endsProcess = process.listenerCount(signal) - deferringListeners() <= 1;
  // The program's loops now fail as CLOSED, and must not end the process before the flush has.
  if (endsProcess) process.on('uncaughtException', warnUnlessClosed);
  for (const { store } of watch.stores) store.close().catch(warnUnlessClosed);
  await Promise.allSettled([...watch.stores].map(({ store }) => store.close()));
  unwatch(signal, watch);
  if (!endsProcess) return;
  process.kill(process.pid, signal);
  process.off('uncaughtException', warnUnlessClosed);
}

function warnUnlessClosed(error: unknown): void {
  if (systemCode(error) !== 'CLOSED')
    process.stderr.write(`While closing on a signal: ${messageOf(error)}\n`);
}

/** The listeners of `signal-exit`, which many packages load. They act only if they are the last ones left. */
function deferringListeners(): number {
  const holders = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ] as ({ count?: number } | undefined)[];
  return holders.reduce((total, holder) => total + (holder?.count ?? 0), 0);
}
