// The process that owns the stores of open-as-client.ts.
import process from 'node:process';
import { URL } from 'node:url';
import { open } from 'shardkeep';

const stores = new Map();

async function perform({ open: opened, close: closed, path, isUrl, options }) {
  if (opened === undefined) await stores.get(closed)?.close();
  else stores.set(opened, await open(isUrl ? new URL(path) : path, options));
}

process.on('message', (request) =>
  perform(request).then(
    () => process.send({ id: request.id }),
    (error) => process.send({ id: request.id, error: error.message }),
  ),
);
process.on('disconnect', () => process.exit());
