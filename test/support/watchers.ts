import { collect } from './stores.ts';

/** A watcher's next changes. It stays open. */
export async function nextChanges(watcher, count) {
  const changes = [];
  while (changes.length < count) changes.push((await watcher.next()).value);
  return changes;
}

/** For each key or id, the values that it was given, in order. A removal is `null`. */
export function histories(changes) {
  const byKey = {};
  for (const { key, id, value, item } of changes) (byKey[key ?? id] ??= []).push(value ?? item ?? null);
  return byKey;
}

/** Closes the store, and gives all that each watcher has yet to yield. */
export async function restOf(store, ...watchers) {
  const [rest] = await Promise.all([Promise.all(watchers.map(collect)), store.close()]);
  return rest.map(histories);
}
