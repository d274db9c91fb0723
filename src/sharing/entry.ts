// What a facade imports to join a shared store.
import { ShardkeepError, systemCode } from '../protocol/errors.js';
import type { Link } from '../protocol/link/link.js';
import type { OpenOptions } from '../protocol/open-options.js';
import { openLink } from '../services/entry.js';
import { RemoteLink } from './client/remote-link.js';
import { ThreadKeeper } from './client/thread-keeper.js';

export async function joinStore(path: string, options: OpenOptions): Promise<Link> {
  if (process.platform === 'win32') {
    const message =
      'A store cannot be shared on Windows, where Node cannot keep other users from a named pipe. Leave shared out, and open the store in one thread.';
    throw new ShardkeepError('INCOMPATIBLE', message);
  }
  try {
    return await RemoteLink.join(path, options, () => new ThreadKeeper(path, options));
  } catch (error) {
    // A reader that may not write to the directory can have no socket there. It reads alone, if there is no owner.
    const isUnwritable = ['EACCES', 'EPERM', 'EROFS'].includes(systemCode((error as Error).cause) ?? '');
    if (options.readOnly === true && isUnwritable) return openLink(path, options);
    throw error;
  }
}
