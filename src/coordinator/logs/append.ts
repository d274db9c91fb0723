import { clearTimeout, setTimeout } from 'node:timers';
import { ShardkeepError } from '../../protocol/errors.js';
import { toPayload } from '../../protocol/frame.js';
import type { LogLocation, LogOptions } from '../../protocol/link/logs.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import { Writes } from '../transactions/writes.js';
import type { OpenLog } from './open-log.js';

/** An open log, with the options of one who appends to it. */
export interface Appender {
  readonly log: OpenLog;
  readonly options: Readonly<Required<LogOptions>>;
}

/** A full buffer puts a flush in line that has the log alone, and so later appends wait for it. */
export function append(appender: Appender, bytes: Uint8Array): Promise<LogLocation> {
  const { log, options } = appender;
  const { buffered, engine } = log;
  const isBuffered = options.durability === 'buffered';
  engine.coordinator.backlog.check(bytes.length, 1);
  if (isBuffered && buffered.bytes + bytes.length > options.maxBufferBytes) log.flushUnasked('exclusive');

  const location = log.named.access.isOpen
    ? send(appender, bytes)
    : engine.calls.accept(() => sendInTurn(appender, Buffer.from(bytes)));
  if (!isBuffered) return location;
  buffered.bytes += bytes.length;
  if (++buffered.items >= options.maxBufferItems || buffered.bytes >= options.maxBufferBytes)
    log.flushUnasked('exclusive');
  return location;
}

function send({ log, options }: Appender, bytes: Uint8Array): Promise<LogLocation> {
  const size = bytes.length;
  const isDurable = options.durability === 'sync';
  const place = log.engine.coordinator.submit(
    log.shard,
    log.appendOperation(toPayload(bytes), options),
    size,
    isDurable,
  );
  const location = place.then((start) =>
    log.appended(start, size, isDurable ? undefined : options.flushIntervalMs),
  );
  log.lastSent = location;
  return location;
}

/** What waits counts as pending, so a flood is refused before it fills the memory. */
function sendInTurn(appender: Appender, bytes: Uint8Array): Promise<LogLocation> {
  const { log, options } = appender;
  const { backlog } = log.engine.coordinator;
  const { durability, timeoutMs } = options;
  return new Promise((resolve, reject) => {
    let waiting: Uint8Array | undefined = bytes;
    const stopWaiting = (): Uint8Array | undefined => {
      const item = waiting;
      waiting = undefined;
      clearTimeout(timer);
      if (item !== undefined) backlog.remove(log.shard.index, item.length, 1);
      return item;
    };
    const giveUp = (): void => {
      stopWaiting();
      const message = `An append has waited ${timeoutMs} ms for room in the buffer, and was not made. Slow down, or raise timeoutMs.`;
      reject(new ShardkeepError('OVERLOADED', message));
    };
    const timer = durability === 'buffered' ? setTimeout(giveUp, timeoutMs) : undefined;
    backlog.add(log.shard.index, bytes.length, 1);
    const start = (): Promise<void> => {
      const item = stopWaiting();
      if (item !== undefined) resolve(send(appender, item));
      return Promise.resolve();
    };
    log.named.access.run('shared', start).catch(reject);
  });
}

/** Adds an append to a commit, which makes that durable. */
export function stageAppend(
  { log, options }: Appender,
  writes: Writes,
  item: Buffer,
  onCommitted: (location: LogLocation) => void,
): void {
  const { length } = item;
  const operation = log.appendOperation(toPayload(item), options);
  writes.add(log.shard, operation, length);
  writes.awaitResult(operation, (place) => onCommitted(log.appended(place as LogPlace, length)));
}

export async function appendAll(appender: Appender, items: readonly Buffer[]): Promise<LogLocation[]> {
  const [{ engine, named }, writes] = [appender.log, new Writes()];
  const locations: LogLocation[] = [];
  for (const item of items) stageAppend(appender, writes, item, (location) => locations.push(location));
  await engine.calls.accept(() => named.withAccess('shared', () => writes.send(engine)));
  return locations;
}
