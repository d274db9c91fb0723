import { invalid } from '../../protocol/invalid.js';

/** Names a record for good: it is never given to another. */
export type RecordId = string;

/** 0, which no record has, for a string that is no record's id. */
export function numberOfId(id: RecordId): number {
  if (typeof id !== 'string') throw invalid('A record id', 'a string', id);
  return /^[1-9]\d{0,13}$/.test(id) ? Number(id) : 0;
}
