import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Piscina } from 'piscina';
import { explainThreadFailure, startPool } from '../../coordinator/engine/start-pool.js';
import { reviveError, type PlainError } from '../../protocol/errors.js';
import type { OpenOptions } from '../../protocol/open-options.js';
import type { Keeper, KeeperTask, StoreIdentity } from '../keeper.js';

type Done = (error?: Error | null) => void;

/** A failed write would close the socket, and with it the answers that an owner has sent before it left. */
class PatientSocket extends Socket {
  override _write(chunk: Buffer, encoding: BufferEncoding, done: Done): void {
    super._write(chunk, encoding, () => done());
  }

  override _writev(chunks: { chunk: Buffer; encoding: BufferEncoding }[], done: Done): void {
    super._writev?.(chunks, () => done());
  }
}

/** A keeper on a thread of its own, so that the opener's event loop does no file I/O, and holds up nobody. */
export class ThreadKeeper implements Keeper {
  readonly #opener: Pick<KeeperTask, 'path' | 'options'>;
  #pool: Piscina | undefined;

  constructor(path: string, options: OpenOptions) {
    this.#opener = { path, options };
  }

  async connect(known: StoreIdentity | undefined): Promise<Duplex> {
    const path = (await this.#run({ wants: 'address', known })) as string;
    return new PatientSocket().connect({ path });
  }

  async inspect(known: StoreIdentity | undefined): Promise<StoreIdentity> {
    return (await this.#run({ wants: 'identity', known })) as StoreIdentity;
  }

  async leave(end: 'close' | 'destroy'): Promise<void> {
    if (this.#pool !== undefined) await this.#run({ wants: end, known: undefined });
  }

  async stop(): Promise<void> {
    const pool = this.#pool;
    this.#pool = undefined;
    await pool?.destroy();
  }

  async #run(task: Omit<KeeperTask, 'path' | 'options'>): Promise<unknown> {
    const { output, failure } = (await (this.#pool ??= this.#start())
      .run({ ...this.#opener, ...task })
      .catch((error: unknown) => {
        throw explainThreadFailure(error);
      })) as { output?: unknown; failure?: PlainError };
    if (failure !== undefined) throw reviveError(failure);
    return output;
  }

  #start(): Piscina {
    const pool = startPool('sharing/keeper-thread', { minThreads: 1, maxThreads: 1 });
    // A task that waits for a replacement thread may never settle, so each life of the thread has a pool to itself.
    return pool.once('workerDestroy', () => queueMicrotask(() => void (pool === this.#pool && this.stop())));
  }
}
