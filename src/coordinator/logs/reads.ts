import { readValue, type FrameReader, type FrameWriter } from '../../protocol/frame.js';
import type { LogLocation, LogPage } from '../../protocol/link/logs.js';
import { LogQuery, type LogPlace } from '../../protocol/logs/operations.js';
import type { OpenLog } from './open-log.js';

export function readBytes(log: OpenLog, location: LogLocation): Promise<Buffer | undefined> {
  const write = (frame: FrameWriter): void => {
    writePlace(frame, log, location);
    frame.u32(location.size);
  };
  return log.shard.query(LogQuery.Read, write, readValue);
}

export function readPage(log: OpenLog, from: LogPlace): Promise<LogPage> {
  const read = (reply: FrameReader): LogPage => {
    const next = { index: reply.u32(), position: reply.u32() };
    const page: LogPage = { entries: [], next, isLast: reply.u8() === 1 };
    for (let count = reply.u32(); count > 0; count--) {
      const [position, data] = [reply.u32(), reply.detachedPayload()];
      page.entries.push({ location: { index: next.index, position, size: data.length }, data });
    }
    return page;
  };
  return log.shard.query(LogQuery.Page, (frame) => writePlace(frame, log, from), read);
}

function writePlace(frame: FrameWriter, { id }: OpenLog, { index, position }: LogPlace): void {
  frame.u32(id);
  frame.u32(index);
  frame.u32(position);
}
