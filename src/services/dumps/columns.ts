import { MAX_COLUMNS } from '../../protocol/dump-formats.js';
import { ShardkeepError } from '../../protocol/errors.js';
import type { JobInput, RunJob } from '../../protocol/jobs.js';

/** The columns that a CSV dump needs, in the order in which the items first have them. */
export async function columnsOf(
  pages: AsyncIterable<JobInput<'findColumns'>>,
  runJob: RunJob,
): Promise<string[]> {
  const isEmpty = new Map<string, boolean>();
  for await (const page of pages) {
    for (const column of await runJob('findColumns', page))
      isEmpty.set(column.name, column.isEmpty && isEmpty.get(column.name) !== false);
    if (isEmpty.size > MAX_COLUMNS) {
      const message = `The items have more than ${MAX_COLUMNS} different fields. Name the columns to write, or choose another format.`;
      throw new ShardkeepError('TOO_LARGE', message);
    }
  }
  const names = [...isEmpty.keys()];
  const parents = new Set(
    names.flatMap((name) => Array.from(name.matchAll(/\./g), ({ index }) => name.slice(0, index))),
  );
  // An `address` that is null in some items needs no column beside `address.city`.
  return names.filter((name) => isEmpty.get(name) === false || !parents.has(name));
}
