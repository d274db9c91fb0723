import { clearTimeout, setTimeout } from 'node:timers';
import { ShardkeepError } from '../../protocol/errors.js';
import { toPayload } from '../../protocol/frame.js';
import type { LogLocation } from '../../protocol/link/logs.js';
import type { LogPlace } from '../../protocol/logs/operations.js';
import { Writes } from '../transactions/writes.js';
import type { OpenLog } from './open-log.js';

/** A full buffer puts a flush in line that has the log alone, and so later appends wait for it. */
export function append(log: OpenLog, bytes: Uint8Array): Promise<LogLocation> {
  const { options, buffered, engine } = log;
  const isBuffered = options.durability === 'buffered';
  engine.coordinator.backlog.check(bytes.length, 1);
  if (isBuffered && buffered.bytes + bytes.length > options.maxBufferBytes) log.flushUnasked('exclusive');

  const location = log.named.access.isOpen
    ? send(log, bytes)
    : engine.calls.accept(() => sendInTurn(log, Buffer.from(bytes)));
  if (!isBuffered) return location;
  buffered.bytes += bytes.length;
  if (++buffered.items >= options.maxBufferItems || buffered.bytes >= options.maxBufferBytes)
    log.flushUnasked('exclusive');
  return location;
}

function send(log: OpenLog, bytes: Uint8Array): Promise<LogLocation> {
  const size = bytes.length;
  const isDurable = log.options.durability === 'sync';
  const place = log.engine.coordinator.submit(
    log.shard,
    log.appendOperation(toPayload(bytes)),
    size,
    isDurable,
  );
  const location = place.then((start) => log.appended(start, size, isDurable));
  log.lastSent = location;
  return location;
}

/** What waits counts as pending, so a flood is refused before it fills the memory. */
function sendInTurn(log: OpenLog, bytes: Uint8Array): Promise<LogLocation> {
  const { backlog } = log.engine.coordinator;
  const { durability, timeoutMs } = log.options;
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
      if (item !== undefined) resolve(send(log, item));
      return Promise.resolve();
    };
    log.named.access.run('shared', start).catch(reject);
  });
}

/** Adds an append to a commit, which makes that durable. */
export function stageAppend(
  log: OpenLog,
  writes: Writes,
  item: Buffer,
  onCommitted: (location: LogLocation) => void,
): void {
  const { length } = item;
  const operation = log.appendOperation(toPayload(item));
  writes.add(log.shard, operation, length);
  writes.awaitResult(operation, (place) => onCommitted(log.appended(place as LogPlace, length, true)));
}

export async function appendAll(log: OpenLog, items: readonly Buffer[]): Promise<LogLocation[]> {
  const [{ engine, named }, writes] = [log, new Writes()];
  const locations: LogLocation[] = [];
  for (const item of items) stageAppend(log, writes, item, (location) => locations.push(location));
  await engine.calls.accept(() => named.withAccess('shared', () => writes.send(engine)));
  return locations;
}
