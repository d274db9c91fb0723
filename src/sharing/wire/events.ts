import type { ByteReader } from '../../protocol/byte-reader.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { LogEvents, Reused } from '../../protocol/link/logs.js';
import type { Events } from './apis.js';
import {
  json,
  NUMBER,
  optional,
  pick,
  record,
  TEXT,
  tuple,
  WHOLE,
  type Codec,
  type Codecs,
} from './codecs.js';
import { ERROR, PLACE } from './values.js';

export type EventListeners = { [Name in keyof Events]: (...args: Events[Name]) => void };
export type Announce = <Name extends keyof Events>(name: Name, ...args: Events[Name]) => void;

const EVENTS: Codecs<Events> = {
  storeFailure: tuple(ERROR),
  loss: tuple(ERROR),
  logChanged: tuple(WHOLE),
  logPruned: tuple(WHOLE, optional(record<Reused>({ from: PLACE, lastIndex: NUMBER, cut: optional(WHOLE) }))),
  logWrite: tuple(
    WHOLE,
    record<LogEvents['write'][0]>({ index: WHOLE, position: WHOLE, size: WHOLE, timestamp: NUMBER }),
  ),
  logIndexDrop: tuple(WHOLE, json()),
  logFailure: tuple(WHOLE, ERROR),
  logDropped: tuple(WHOLE),
  feedChanged: tuple(WHOLE),
  treeMoved: tuple(WHOLE, TEXT),
  diagnostic: tuple(TEXT, json(), optional(ERROR)),
};
export const EVENT_NAMES = Object.keys(EVENTS) as (keyof Events)[];

export function writeEvent<Name extends keyof Events>(
  writer: ByteWriter,
  name: Name,
  args: Events[Name],
): void {
  writer.u8(EVENT_NAMES.indexOf(name));
  (EVENTS[name] as Codec<unknown>).write(writer, args);
}

export function readEvent(reader: ByteReader, listeners: EventListeners): void {
  const name = pick(EVENT_NAMES, reader.u8());
  Reflect.apply(listeners[name], listeners, EVENTS[name].read(reader));
}
