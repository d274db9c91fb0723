import type { FileReader } from '../../protocol/link/file-trees.js';
import { PartStream } from '../part-stream.js';

/** Streams one version of a file. It holds nothing open, so an abandoned one costs nothing. */
export class FileReadStream extends PartStream {
  readonly #reader: FileReader;
  #first: Promise<Buffer | null> | undefined;

  constructor(reader: FileReader, signal: AbortSignal | undefined) {
    super();
    this.#reader = reader;
    this.#first = reader.nextPart();
    this.watch(this.#first, signal);
  }

  protected nextPart(): Promise<Buffer | null> {
    const part = this.#first ?? this.#reader.nextPart();
    this.#first = undefined;
    return part;
  }
}
