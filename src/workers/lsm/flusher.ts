import { ignore } from '../../protocol/errors.js';
import type { Tuning } from '../host.js';
import { fileEnds, type ShareOf } from './file-ends.js';
import type { SortedFile } from './sorted-file.js';
import type { Tree } from './tree.js';

/** Writes frozen buffers to files, one at a time. A buffer that cannot be written stays, and is tried again when asked. */
export class Flusher {
  readonly #tree: Tree;
  readonly #shareOf: ShareOf;
  readonly #tuning: Tuning;
  #running: Promise<void> | undefined;

  constructor(tree: Tree, shareOf: ShareOf, tuning: Tuning) {
    this.#tree = tree;
    this.#shareOf = shareOf;
    this.#tuning = tuning;
  }

  /** Starts on a buffer that is full. Returns a promise if a write must wait for memory. */
  makeRoom(): Promise<void> | undefined {
    const tree = this.#tree;
    if (tree.buffer.usedBytes >= tree.bufferBytes) {
      tree.freeze();
      this.flushFrozen().catch(ignore);
    }
    if (tree.bufferedBytes < 2 * tree.bufferBytes) return undefined;
    return this.#flushOldest().then(() => this.makeRoom());
  }

  /** Resolves once the buffers that are frozen now are in files. */
  async flushFrozen(): Promise<void> {
    const { frozen } = this.#tree;
    for (const last = frozen.at(-1); last !== undefined && frozen.includes(last);) await this.#flushOldest();
  }

  flushAll(): Promise<void> {
    this.#tree.freeze();
    return this.flushFrozen();
  }

  async awaitIdle(): Promise<void> {
    while (this.#running !== undefined) await this.#running.catch(ignore);
  }

  #flushOldest(): Promise<void> {
    return (this.#running ??= this.#write().finally(() => (this.#running = undefined)));
  }

  async #write(): Promise<void> {
    const tree = this.#tree;
    const { health } = tree.files.directory;
    health.check();
    const { buffer } = tree.frozen[0];
    const cursor = buffer.contents(tree.readersOfFrozen());
    const plan = {
      keeps: () => true,
      endsBefore: fileEnds(buffer.usedBytes, this.#shareOf, this.#tuning),
      onRest: () => health.check(),
    };
    const files: SortedFile[] = [];
    try {
      for (let entry = cursor.next(); entry !== undefined;) {
        const { file, rest } = await tree.files.write(entry, cursor, plan);
        if (file !== undefined) files.push(file);
        entry = rest;
      }
    } catch (error) {
      tree.files.discard(files);
      throw error;
    }
    tree.replaceFrozen(files);
  }
}
