import { BlockOp, type BlockOperation } from '../../protocol/blocks/operations.js';
import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ShardSettings } from '../../protocol/shard-api.js';
import type { Tuning } from '../host.js';
import type { ClaimKey } from '../shard/claims.js';
import { EXCLUSIVE, type Answer, type Model, type Staging, type Task } from '../shard/model.js';
import type { ShardDirectory } from '../shard/shard-directory.js';
import { applyEffect } from './applier.js';
import { Drafts } from './drafts.js';
import { readEffect } from './effects.js';
import { FileSet } from './file-set.js';
import { answerQuery } from './reads.js';
import { BlockReplay } from './replay.js';
import { loadFiles, snapshotFiles } from './snapshot.js';
import { BlockStager } from './stager.js';

/** Blocks, as the engine sees them. */
export class BlockModel implements Model {
  readonly files: FileSet;
  readonly drafts: Drafts;
  /** How many queries have been answered. */
  queries = 0;
  readonly #stager: BlockStager;
  #replay: BlockReplay | undefined;

  constructor(directory: ShardDirectory, settings: ShardSettings, tuning: Tuning) {
    this.files = new FileSet(directory, settings);
    this.drafts = new Drafts(this.files);
    this.#stager = new BlockStager(this.files, this.drafts, tuning);
    this.#replay = new BlockReplay(this.files);
  }

  claim(operation: BlockOperation<Buffer>): ClaimKey | typeof EXCLUSIVE | undefined {
    // Nobody knows a new block's key yet, so nobody can be waiting for it.
    if (operation.type === BlockOp.Write || operation.type === BlockOp.Adopt) return undefined;
    // Thirty random bits name a block well enough: two that share them merely wait for each other.
    return operation.type === BlockOp.Free ? operation.id.tagLow >>> 2 : EXCLUSIVE;
  }

  stage(operations: readonly BlockOperation<Buffer>[], staging: Staging): Promise<void> {
    return this.#stager.stage(operations, staging);
  }

  apply(type: number, reader: ByteReader, whenDurable: Task[]): void {
    const effect = readEffect(type, reader, this.#replay !== undefined);
    if (this.#replay === undefined) applyEffect(effect, this.files, this.drafts, whenDurable);
    else this.#replay.apply(effect);
  }

  query(type: number, query: ByteReader, answer: Answer): void {
    this.queries++;
    answerQuery(this.files, type, query, answer);
  }

  snapshot(): Iterable<Uint8Array> {
    return snapshotFiles(this.files);
  }

  load(nextSection: () => Buffer): void {
    loadFiles(this.files, nextSection);
  }

  async resume(): Promise<void> {
    await this.#replay?.finish();
    this.#replay = undefined;
  }
}
