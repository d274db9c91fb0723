import type { ByteSize } from '../blocks/block-api.js';
import type { RawKey } from './keys.js';

export interface TableApi {
  /** How many keys a table has here, and the highest that it has had since it was last cleared whole. */
  describeTable(table: number): { size: number; highestKey: RawKey };
  /** The space that the values of all tables take. */
  valueSize(): ByteSize;
}
