// Stands in for 'shardkeep' when the tests of the public calls run a second time: another process opens each store
// first, and the test gets a client of that.
import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { open as openHere } from 'shardkeep';

export * from 'shardkeep';

let host;
let lastId = 0;
const waiting = new Map();
/** The stores that the host has open. AVA takes an empty event loop for a test that hangs, so they keep it busy. */
const hosted = new Set();

function startHost() {
  const child = fork(fileURLToPath(new URL('host.mjs', import.meta.url)), { execArgv: [] });
  child.on('message', ({ id, error }) => {
    waiting.get(id)(error);
    waiting.delete(id);
    if (waiting.size + hosted.size === 0) child.channel.unref();
  });
  child.unref();
  return child;
}

/** Resolves to the host's error, if it has one. */
function ask(request) {
  host ??= startHost();
  const id = ++lastId;
  host.channel.ref();
  host.send({ id, ...request });
  return new Promise((resolve) => waiting.set(id, resolve));
}

export async function open(given, options = {}) {
  const isUrl = given instanceof URL;
  const path = isUrl ? new URL(given) : given;
  const shared = options?.constructor === Object ? { ...options, shared: true } : options;
  const key = ++lastId;
  let leaving;
  const leave = () => (hosted.delete(key), (leaving ??= ask({ close: key })));

  hosted.add(key);
  const refusal = await ask({ open: key, path, isUrl, options: shared });
  const store = await openHere(path, shared).catch(async (error) => {
    await leave();
    throw error;
  });
  if (refusal !== undefined) throw new Error(`only the host could not open the store: ${refusal}`);

  const [close, destroy] = [store.close.bind(store), store.destroy.bind(store)];
  let closing;
  return Object.assign(store, {
    close: () => (closing ??= close().finally(leave)),
    destroy: (confirm) => leave().then(() => destroy(confirm)),
  });
}
