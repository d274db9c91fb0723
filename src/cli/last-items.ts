import type { EntriesOptions, Log } from '../index.js';

/** The `after` that makes a replay yield the last `count` items. It keeps none of them, since they may be many. */
export async function beforeLastItems(
  log: Pick<Log, 'entries'>,
  count: number,
  signal: AbortSignal,
): Promise<EntriesOptions['after']> {
  if (count === 0) return 'end';
  let remaining = count;
  for await (const { location } of log.entries({ reverse: true, signal }))
    if (--remaining === 0) return { ...location, size: 0 };
  return undefined;
}
