// Sockets as locks. Nothing is said over them: all that counts is whether anyone listens.
import { once } from 'node:events';
import net from 'node:net';
import { ignore, isOutOfDescriptors, systemCode } from '../../protocol/errors.js';

/** What fits `sun_path` on every system. A longer path would be cut short without a word. On Linux `reach` shortens it. */
export const MAX_SOCKET_PATH_BYTES = 103;

/** Returns the function that ends the listening, or `undefined` if the name is taken. */
export async function listen(path: string): Promise<(() => Promise<void>) | undefined> {
  const server = net.createServer((connection) => connection.destroy());
  // Without `exclusive`, the workers of a cluster would share one socket and all get the lock.
  server.listen({ path, exclusive: true });
  try {
    await once(server, 'listening');
  } catch (error) {
    if (systemCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
  // A caller that cannot be accepted, for lack of descriptors, has had its answer all the same.
  server.on('error', ignore);
  return () => new Promise((resolve) => server.close(() => resolve()));
}

/** `forbidden` if this process may not ask. */
export async function probe(path: string): Promise<'live' | 'dead' | 'forbidden'> {
  const socket = net.connect({ path });
  try {
    await once(socket, 'connect');
    return 'live';
  } catch (error) {
    if (isOutOfDescriptors(error)) throw error;
    const code = systemCode(error) ?? '';
    // The queue of a listener that is stopped fills up.
    if (code === 'EAGAIN') return 'live';
    return ['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(code) ? 'dead' : 'forbidden';
  } finally {
    socket.destroy();
  }
}
