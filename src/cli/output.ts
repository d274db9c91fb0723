import { StringDecoder } from 'node:string_decoder';
import { escapeLine, escapeText } from './escapes.js';
import { hasCode, systemFailure } from './failures.js';
import { formatJson } from './typed-json.js';
import { untilAborted } from './until-aborted.js';

const BATCH_CHARACTERS = 64 * 1024;

/** Whoever read the output has had enough, as `head` does. It stops the command, and is no failure. */
export class ReaderGone extends Error {}

/** Standard output. Every write waits for its reader, so memory stays bounded. */
export class Output {
  readonly json: boolean;
  readonly isTerminal: boolean;
  readonly #stream: NodeJS.WriteStream;
  readonly #signal: AbortSignal;

  constructor(stream: NodeJS.WriteStream, json: boolean, signal: AbortSignal) {
    this.json = json;
    this.isTerminal = stream.isTTY;
    this.#stream = stream;
    this.#signal = signal;
    stream.on('error', () => {
      // The write that failed hears of it too.
    });
  }

  /** The result of a command. What it reports has happened, so Ctrl-C comes too late to hold it back. */
  report(result: object, lines: readonly string[]): Promise<void> {
    return this.#send(`${this.json ? formatJson(result) : lines.map(escapeLine).join('\n')}\n`);
  }

  /** Remarks on a command that has succeeded, for standard error. With `--json` they belong in the result. */
  note(notes: readonly string[]): void {
    if (!this.json) for (const note of notes) process.stderr.write(`shardkeep: note: ${escapeLine(note)}\n`);
  }

  /**
   * A line for each item. If the items fail, the lines before the failure are still written.
   * With `isLive` the next item may be long in coming, so no line waits for it.
   */
  async lines<Item>(
    items: AsyncIterable<Item>,
    format: (item: Item) => string,
    isLive = false,
  ): Promise<void> {
    let batch = '';
    const flush = (): Promise<void> => {
      const text = batch;
      batch = '';
      return this.write(text);
    };
    try {
      for await (const item of items) {
        batch += `${escapeLine(format(item))}\n`;
        if (isLive || this.isTerminal || batch.length >= BATCH_CHARACTERS) await flush();
      }
    } finally {
      if (batch !== '') await flush();
    }
  }

  /** Stored bytes: exactly as they are, except on a terminal. */
  async contents(parts: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    if (!this.isTerminal) {
      for await (const part of parts) await this.write(part);
      return;
    }
    const decoder = new StringDecoder();
    let last = '\n';
    const show = (text: string): Promise<void> => {
      last = text.at(-1) ?? last;
      return this.write(escapeText(text));
    };
    for await (const part of parts) await show(decoder.write(part));
    await show(decoder.end());
    if (last !== '\n') await show('\n');
  }

  /** For what is known to be safe. */
  async write(data: string | Uint8Array): Promise<void> {
    this.#signal.throwIfAborted();
    await untilAborted(this.#send(data), this.#signal);
  }

  #send(data: string | Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#stream.write(data, (error) => {
        if (!error) resolve();
        else if (hasCode(error, 'EPIPE') || hasCode(error, 'ECONNRESET')) reject(new ReaderGone());
        else reject(systemFailure('write to standard output', error));
      });
    });
  }
}
