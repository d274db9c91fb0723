import type { Row } from '../tables/scans.js';

export async function countRows(batches: AsyncIterable<Row[]>): Promise<number> {
  let count = 0;
  for await (const rows of batches) count += rows.length;
  return count;
}
