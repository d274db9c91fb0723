import type { LoadNotice } from '../../protocol/dump-formats.js';
import type { LineIds } from '../../protocol/jobs.js';
import { encodeValue } from '../../protocol/records/codec.js';
import { encodePlain } from '../../protocol/records/plain-encoder.js';
import { MAX_RECORD_BYTES } from '../../protocol/records/record-key.js';

export class ItemTooLarge extends Error {}

/** What a reader makes of one part of a dump. */
export class PartOutput {
  records: Buffer[] = [];
  readonly lines: number[] = [];
  readonly notices: LoadNotice[] = [];
  ids: LineIds | undefined;
  bytes = 0;
  isSurvey = false;
  /** The length of what the reader has kept for the next part. */
  restLength = 0;
  /** The reader has stopped early, and can go on without another part. */
  hasMore = false;

  /** Throws a `Refusal` or `ItemTooLarge`, for the reader to place. */
  add(item: unknown, line: number): void {
    const record = encodePlain(item) ?? encodeValue(item);
    if (record.length > MAX_RECORD_BYTES) throw new ItemTooLarge();
    this.records.push(record);
    this.lines.push(line);
    this.bytes += record.length;
  }
}
