import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { locate } from '../../protocol/blocks/locate.js';
import type { Span } from '../../protocol/blocks/queries.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { HeldBlock } from '../../protocol/link/blocks.js';
import type { Link } from '../../protocol/link/link.js';
import { PART_BYTES, PartStream } from '../part-stream.js';

/** A stream that is dropped unfinished gives its block back when it is collected. */
const abandoned = new FinalizationRegistry<HeldBlock>((hold) => hold.release());

/** Streams a block as it was when the stream was created. */
export class BlockReadStream extends PartStream {
  readonly #link: Link;
  readonly #hold: HeldBlock | undefined;
  readonly #end: Promise<number>;
  #position: number;

  constructor(link: Link, key: BlockKey, span: Span, signal: AbortSignal | undefined) {
    super();
    const block = locate(key, link.options.shards);
    this.#link = link;
    this.#position = span.start;
    this.#hold = block && link.blocks.hold(block);
    if (this.#hold !== undefined) abandoned.register(this, this.#hold, this);

    this.#end = Promise.resolve(this.#hold?.size()).then((size) => {
      if (size === undefined) throw new ShardkeepError('NOT_FOUND', `There is no block ${key}.`);
      return Math.min(size, span.end);
    });
    this.watch(this.#end, signal);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    abandoned.unregister(this);
    this.#hold?.release();
    super._destroy(error, done);
  }

  protected async nextPart(): Promise<Buffer | null> {
    const start = this.#position;
    // Parts end on multiples of their size, so that no piece is verified twice.
    const end = Math.min(await this.#end, (Math.floor(start / PART_BYTES) + 1) * PART_BYTES);
    if (start >= end || this.#hold === undefined || this.destroyed) return null;
    this.#link.calls.checkOpen();
    this.#position = end;
    return this.#hold.read({ start, end });
  }
}
