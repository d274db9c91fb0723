// Some operators, and an upsert's filter, work on stored values. A schema that transforms one of those again would
// turn 500 cents and an `$inc` of 1 into 50,100, or make an upsert's item one that its own filter never finds.
import { ShardkeepError } from '../../../protocol/errors.js';
import { fieldKey } from '../../../protocol/records/ordering.js';
import { gatheredAt, type Path } from '../../../protocol/records/paths.js';
import type { Step } from '../../../protocol/records/update.js';
import { fingerprintOf } from '../item-parts.js';

/** `input` is what the schema was given, and `output` what is to be stored. `sought` are the paths of a filter. */
export function checkUntransformed(
  input: unknown,
  output: unknown,
  steps: readonly Step[],
  sought: readonly Path[],
): void {
  const isKept = (path: Path): boolean => {
    const before = gatheredAt(input, path);
    return fingerprintOf(before) !== undefined && fieldKey(before) === fieldKey(gatheredAt(output, path));
  };
  for (const { is, path } of steps) {
    if ((is === '$inc' || is === '$min' || is === '$max') && !isKept(path)) throw transformed(path, is);
    if (is === '$addToSet' && repeatsIn(gatheredAt(output, path)) > repeatsIn(gatheredAt(input, path)))
      throw transformed(path, is);
  }
  for (const path of sought) if (!isKept(path)) throw transformed(path, "an upsert's filter");
}

function repeatsIn(value: unknown): number {
  return Array.isArray(value) ? value.length - new Set(value.map(fieldKey)).size : 0;
}

function transformed(path: Path, user: string): ShardkeepError {
  const field = path.length === 0 ? 'the item' : path.join('.');
  return new ShardkeepError(
    'INVALID_RECORD',
    `The schema transforms or strips ${field}, but ${user} works on it as it is stored, so nothing was updated. Pass the stored form, use $set, or update through a handle that has no schema.`,
  );
}
