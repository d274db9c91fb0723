// How values cross a connection. A reader trusts no length, and gives only values of its type.
import { allocateResult } from '../../protocol/allocate-result.js';
import { Malformed, type ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { copyBytes } from '../../protocol/copy-bytes.js';
import type { Calls } from '../../protocol/link/calls.js';
import type { Stop } from '../../protocol/stop.js';

/** Reads its argument during the call, and resolves to the means to write its result. */
export type Callback = (argument: ByteReader) => Promise<(writer: ByteWriter) => void>;

/** A call, on the thread that makes it. Functions and signals among its arguments stay there. */
export interface Sending {
  /** Runs before each step of an iteration, and ends it by throwing. */
  check: (() => void) | undefined;
  /** Returns the number by which the owner asks for it. */
  offer(callback: Callback): number;
  watch(stop: Stop): void;
  onEnd(listener: (error: Error | undefined) => void): void;
}

/** The same call, on the owner's thread. */
export interface Serving {
  /** Aborts when the caller cancels the call, or has gone. */
  readonly stop: Stop;
  /** They are closed as soon as the caller begins to close the store. */
  readonly opener: Calls;
  readonly shards: number;
  /** Says that the call may come to wait for its caller. */
  dependOnCaller(): void;
  ask<Argument, Result>(
    callback: number,
    codecs: [Codec<Argument>, Codec<Result>],
    argument: Argument,
  ): Promise<Result>;
  /** Like `ask`, without a reply. */
  tell<Argument>(callback: number, codec: Codec<Argument>, argument: Argument): void;
  beforeAnswer(listener: () => void): void;
}

/** Only arguments are given their call. */
export interface Codec<Value> {
  write(writer: ByteWriter, value: Value, call?: Sending): void;
  read(reader: ByteReader, call?: Serving): Value;
}

export type Codecs<Values> = { [Key in keyof Values]-?: Codec<Values[Key]> };

export const NOTHING: Codec<void> = { write: () => undefined, read: () => undefined };

export const FLAG: Codec<boolean> = {
  write: (writer, value) => writer.u8(value ? 1 : 0),
  read: (reader) => reader.u8() !== 0,
};

export const WHOLE: Codec<number> = {
  write: (writer, value) => writer.varint(value),
  read: (reader) => reader.varint(),
};

export const WORD: Codec<number> = {
  write: (writer, value) => writer.u32(value),
  read: (reader) => reader.i32(),
};

export const NUMBER: Codec<number> = {
  write(writer, value) {
    const offset = writer.skip(8);
    writer.buffer.writeDoubleLE(value, offset);
  },
  read: (reader) => reader.buffer.readDoubleLE(reader.skip(8)),
};

/** What is read is a view of the frame. */
export const BYTES: Codec<Buffer> = {
  write(writer, value) {
    writer.varint(value.length);
    writer.raw(value);
  },
  read: (reader) => reader.raw(reader.varint()),
};

/** What is read is fit to hand to a caller: keeping it does not keep the frame. */
export const KEPT_BYTES: Codec<Buffer> = {
  write: (writer, value) => BYTES.write(writer, value),
  read(reader) {
    const bytes = BYTES.read(reader);
    const copy = allocateResult(bytes.length);
    copyBytes(bytes, copy, 0);
    return copy;
  },
};

/** As UTF-16, which keeps a lone surrogate. */
export const TEXT = mapped<string, Buffer>(
  BYTES,
  (text) => Buffer.from(text, 'utf16le'),
  (bytes) => bytes.toString('utf16le'),
);

export const ASCII: Codec<string> = {
  write(writer, text) {
    writer.varint(text.length);
    const offset = writer.skip(text.length);
    for (let index = 0; index < text.length; index++) writer.buffer[offset + index] = text.charCodeAt(index);
  },
  read(reader) {
    const length = reader.varint();
    const start = reader.skip(length);
    return reader.buffer.toString('latin1', start, start + length);
  },
};

/** For what the owner reports. Its shape is not checked, so it is not for what a client sends. */
export function json<Value>(): Codec<Value> {
  return mapped<Value, Buffer>(
    BYTES,
    (value) => Buffer.from(JSON.stringify(value)),
    (bytes) => JSON.parse(bytes.toString()) as Value,
  );
}

export function choice<const Value>(...choices: Value[]): Codec<Value> {
  return {
    write: (writer, value) => writer.u8(choices.indexOf(value)),
    read: (reader) => pick(choices, reader.u8()),
  };
}

export function optional<Value>(codec: Codec<Value>): Codec<Value | undefined> {
  return {
    write(writer, value, call) {
      writer.u8(value === undefined ? 0 : 1);
      if (value !== undefined) codec.write(writer, value, call);
    },
    read: (reader, call) => (reader.u8() === 0 ? undefined : codec.read(reader, call)),
  };
}

/** Each item must take a byte at least, so that the frame's length bounds their number. */
export function list<Item>(codec: Codec<Item>): Codec<Item[]> {
  return {
    write(writer, items, call) {
      writer.varint(items.length);
      for (const item of items) codec.write(writer, item, call);
    },
    read(reader, call) {
      const items: Item[] = [];
      for (let count = reader.varint(); count > 0; count--) items.push(codec.read(reader, call));
      return items;
    },
  };
}

export function tuple<Values extends unknown[]>(...codecs: Codecs<Values>): Codec<Values> {
  return {
    write(writer, values, call) {
      for (let index = 0; index < codecs.length; index++) codecs[index].write(writer, values[index], call);
    },
    read(reader, call) {
      const values = new Array<unknown>(codecs.length);
      for (let index = 0; index < codecs.length; index++) values[index] = codecs[index].read(reader, call);
      return values as Values;
    },
  };
}

/** A field that is `undefined` is left out of what is read. */
export function record<Value extends object>(codecs: Codecs<Value>): Codec<Value> {
  const fields = Object.entries(codecs) as [keyof Value, Codec<Value[keyof Value]>][];
  return {
    write(writer, value, call) {
      for (const [name, codec] of fields) codec.write(writer, value[name], call);
    },
    read(reader, call) {
      const value = {} as Value;
      for (const [name, codec] of fields) {
        const field = codec.read(reader, call);
        if (field !== undefined) value[name] = field;
      }
      return value;
    },
  };
}

/** One of several forms. `formOf` gives the place of a value's codec. */
export function union<Value>(formOf: (value: Value) => number, ...codecs: Codec<Value>[]): Codec<Value> {
  return {
    write(writer, value, call) {
      const form = formOf(value);
      writer.u8(form);
      codecs[form].write(writer, value, call);
    },
    read: (reader, call) => pick(codecs, reader.u8()).read(reader, call),
  };
}

/** Sends a value as another. Only the codec of an argument may use the call. */
export function mapped<Value, Sent>(
  codec: Codec<Sent>,
  toSent: (value: Value, call: Sending) => Sent,
  fromSent: (sent: Sent, call: Serving) => Value,
): Codec<Value> {
  return {
    write: (writer, value, call) => codec.write(writer, toSent(value, call as Sending), call),
    read: (reader, call) => fromSent(codec.read(reader, call), call as Serving),
  };
}

export function pick<Item>(items: readonly Item[], index: number): Item {
  if (index >= items.length) throw new Malformed(`a message names choice ${index} of ${items.length}`);
  return items[index];
}
