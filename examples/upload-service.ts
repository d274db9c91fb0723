// An HTTP service that stores each upload and its record in one transaction. upload-cluster.ts runs several.
// Usage: npx tsx examples/upload-service.ts [directory] [port]
//   curl -T photo.jpg localhost:8080/photo.jpg    curl localhost:8080/    curl -X DELETE localhost:8080/photo.jpg
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { open, ShardkeepError, type BlockKey, type Filter } from 'shardkeep';

interface Upload {
  name: string;
  block: BlockKey;
  uploadedAt: Date;
}

const STATUS_BY_CODE: Record<string, number> = {
  DUPLICATE: 409,
  CONFLICT: 503,
  NOT_FOUND: 404,
  NO_SPACE: 507,
};

const [directory = 'uploads', port = '8080'] = process.argv.slice(2);
// A store cannot be shared on Windows, so there the service runs alone.
const store = await open(directory, { shared: process.platform !== 'win32' });
const uploads = await store.collection<Upload>('uploads', { indexes: [{ fields: ['name'], unique: true }] });

/** After a crash there is both the blob and its record, or neither. */
async function add(name: string, request: IncomingMessage): Promise<string> {
  // A transaction runs again when the store changes owner, and a request can be read only once. A file can be reread.
  const spool = join(tmpdir(), `upload-${randomUUID()}`);
  try {
    await pipeline(request, createWriteStream(spool, { flags: 'wx', mode: 0o600 }));
    return await store.transaction(async (tx) => {
      const block = await tx.blocks.writeStream(createReadStream(spool));
      return tx.use(uploads).insert({ name, block, uploadedAt: new Date() });
    });
  } finally {
    await rm(spool, { force: true });
  }
}

/** A change of owner cuts off the streams and searches that are under way. They can be started again. */
function isCutOff(error: unknown): boolean {
  return error instanceof ShardkeepError && error.code === 'CONFLICT';
}

async function search(filter: Filter): Promise<[id: string, upload: Upload][]> {
  try {
    return await uploads.entries(filter, { sort: { name: 1 } }).toArray();
  } catch (error) {
    if (!isCutOff(error)) throw error;
    return search(filter);
  }
}

/** A block never changes, so a download that is cut off goes on from where it was. */
async function* download(block: BlockKey, start = 0): AsyncGenerator<Buffer> {
  try {
    for await (const part of store.blocks.readStream(block, { start })) {
      start += part.length;
      yield part;
    }
  } catch (error) {
    if (!isCutOff(error)) throw error;
    yield* download(block, start);
  }
}

async function remove(id: string): Promise<void> {
  await store.transaction(async (tx) => {
    const upload = await tx.use(uploads).get(id);
    if (upload === undefined) return;
    await tx.blocks.free(upload.block);
    await tx.use(uploads).delete(id);
  });
}

async function handle(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
  const name = request.url?.slice(1) ?? '';
  if (name === '') return response.end(JSON.stringify((await search({})).map(([, upload]) => upload)));
  if (request.method === 'PUT') {
    const id = await add(name, request);
    return response.writeHead(201).end(JSON.stringify({ id }));
  }

  const [found] = await search({ name });
  if (found === undefined) return response.writeHead(404).end();
  const [id, { block }] = found;
  if (request.method !== 'DELETE') return pipeline(download(block), response);
  await remove(id);
  return response.writeHead(204).end();
}

const server = createServer((request, response) => {
  // A server that stops hangs up on idle connections, and a client might be sending its next request just then.
  response.setHeader('Connection', 'close');
  handle(request, response).catch((error: Error) => {
    if (!response.headersSent)
      response.writeHead((error instanceof ShardkeepError && STATUS_BY_CODE[error.code]) || 500);
    response.end(error.message);
  });
});
await once(server.listen(Number(port), '127.0.0.1'), 'listening');
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

// In a cluster, `worker.disconnect()` closes the server, which first answers the requests that it has.
await once(server, 'close');
await store.close();
