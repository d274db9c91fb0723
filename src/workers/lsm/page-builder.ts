import { ByteWriter } from '../../protocol/byte-writer.js';
import { payloadWord, type Entry } from './entry.js';
import { copy } from './keys.js';

/** Every so many entries a key is written whole, so that a search can start there. */
const RESTART_INTERVAL = 16;

/** Builds the body of a data page: entries whose keys share their prefixes, then where the whole keys are. */
export class PageBuilder {
  readonly #body = new ByteWriter();
  #restarts: number[] = [];
  #count = 0;

  get bytes(): number {
    return this.#body.length;
  }

  /** `common` is how many bytes the key shares with the one before it. */
  add(entry: Entry, common: number): void {
    const { key, kind, start, end } = entry;
    const body = this.#body;
    const isRestart = this.#count++ % RESTART_INTERVAL === 0;
    const shared = isRestart ? 0 : common;
    if (isRestart) this.#restarts.push(body.length);
    body.varint(shared);
    body.varint(key.length - shared);
    body.varint(payloadWord(kind, end - start));
    const offset = body.skip(key.length - shared + end - start);
    copy(key.bytes, shared, key.length, body.buffer, offset);
    entry.copyPayload(body.buffer, offset + key.length - shared);
  }

  /** The result is valid until the next `add`, which starts a new page. */
  finish(): Buffer {
    const body = this.#body;
    for (const offset of this.#restarts) body.u32(offset);
    body.u32(this.#restarts.length);
    const page = body.view();
    body.reset();
    this.#restarts = [];
    this.#count = 0;
    return page;
  }
}
