import type { BlockKey } from '../../protocol/blocks/block-key.js';
import { parseBlockKey } from '../../protocol/blocks/locate.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { BlockDraftLink } from '../../protocol/link/transactions.js';
import { either, Stopper } from '../../protocol/stop.js';
import type { Blocks } from '../blocks/blocks.js';
import { toRange } from '../blocks/byte-range.js';
import { checkFields, checkSignal, toContents, type Abortable, type ByteSource } from '../input.js';
import { partsOf, withSource } from '../source.js';
import type { Scope } from './scope.js';
import type { StreamHistory } from './stream-history.js';

/** Blocks inside a transaction. */
export type BlocksView = Pick<Blocks, 'write' | 'writeStream' | 'read' | 'free'>;

/** The calls on blocks of one run of a transaction's body. */
export class BlockCalls {
  readonly view: BlocksView;
  readonly #scope: Scope;
  readonly #history: StreamHistory;
  #streams: Stopper | undefined;
  #streamCount = 0;

  /** `history` is shared with the body's earlier runs. */
  constructor(scope: Scope, history: StreamHistory) {
    this.#scope = scope;
    this.#history = history;
    this.view = {
      write: (data) => scope.call(() => this.#draft.write(toContents(data))),
      writeStream: (source, options) => scope.call(() => this.#writeStream(source, options)),
      read: (key, range) => scope.call(() => this.#draft.read(checkKey(key), toRange(range))),
      free: (key) => scope.call(() => this.#draft.free(checkKey(key))),
    };
  }

  stopStreams(): void {
    this.#streams?.abort(
      new ShardkeepError('TRANSACTION_ENDED', 'The transaction ended before this stream did.'),
    );
  }

  get #draft(): BlockDraftLink {
    return this.#scope.transaction.blocks();
  }

  async #writeStream(source: ByteSource, options: Abortable = {}): Promise<BlockKey> {
    const signal = checkSignal(checkFields('options', options, ['signal']).signal);
    const ended = (this.#streams ??= new Stopper());
    const observe = this.#history.watch(this.#streamCount++, source);
    return withSource(source, (fixed) =>
      this.#draft.upload(
        (partBytes, stop) => partsOf(fixed, partBytes, either(stop, ended), 'bytes', observe),
        signal,
      ),
    );
  }
}

function checkKey(key: BlockKey): BlockKey {
  parseBlockKey(key);
  return key;
}
