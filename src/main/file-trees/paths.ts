import { ShardkeepError } from '../../protocol/errors.js';
import { checkNewName } from '../../protocol/file-trees/ids.js';
import { findClosestMatch } from '../../services/entry.js';
import { checkWholeNumber } from '../input.js';
import { dirname, isAbsolute } from 'node:path';

function above(start: string, steps: number): string {
  let directory = start;
  for (let left = checkWholeNumber('steps', steps, 0, Number.MAX_SAFE_INTEGER); left > 0; left--) {
    if (directory === dirname(directory)) {
      throw new ShardkeepError('NOT_FOUND', `There is no directory ${steps} levels above ${start}.`);
    }
    directory = dirname(directory);
  }
  return directory;
}

function entryDirectory(): string {
  const script = process.argv.at(1);
  if (script !== undefined && isAbsolute(script)) return dirname(script);
  throw new ShardkeepError('NOT_FOUND', 'This process has no entry script. Use fromWorkingDirectory.');
}

/** Finds base directories. Too many steps, or no match, is NOT_FOUND. */
export const paths = {
  /** The directory `steps` levels above the working directory. Default 0. */
  fromWorkingDirectory: (steps = 0): string => above(process.cwd(), steps),

  /** The directory `steps` levels above the one that holds the entry script. Default 0. */
  fromEntryScript: (steps = 0): string => above(entryDirectory(), steps),

  /** The nearest folder so named among the entry script's ancestors and their direct children. */
  async fromClosestMatch(name: string): Promise<string> {
    checkNewName('name', name);
    const start = entryDirectory();
    const match = await findClosestMatch(start, name);
    if (match !== undefined) return match;
    throw new ShardkeepError('NOT_FOUND', `There is no folder ${JSON.stringify(name)} in or above ${start}.`);
  },
};
