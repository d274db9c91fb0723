// A thread that syncs one descriptor after another. It answers each with the error, or with `null`.
import fs from 'node:fs';
import { parentPort } from 'node:worker_threads';

/** Cloning an `Error` would drop all of this but the message. */
export type SyncFailure = Pick<NodeJS.ErrnoException, 'message' | 'code' | 'errno' | 'syscall'>;

function sync(fd: number): SyncFailure | null {
  try {
    fs.fdatasyncSync(fd);
    return null;
  } catch (error) {
    const { message, code, errno, syscall } = error as SyncFailure;
    return { message, code, errno, syscall };
  }
}

parentPort?.on('message', (fd: number) => parentPort?.postMessage(sync(fd)));
parentPort?.postMessage('ready');
