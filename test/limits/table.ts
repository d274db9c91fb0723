import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/children.ts';

/** The rows of the first table in docs/limits.md: by the text of the first cell, the error's code. */
export const CODES = new Map(
  readFileSync(join(ROOT, 'docs/limits.md'), 'utf8')
    .split('\n## ')[0]
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .slice(2)
    .map((line) => line.split('|').map((cell) => cell.trim()))
    .map(([, what, , error]) => [what, error.replaceAll('`', '')]),
);

/**
 * Makes a test of each row. It gets `holds(limit, call)`, which expects `call(limit + 1)` to fail with the row's code,
 * and `call(limit)` to work.
 */
export function testRows(test, rows) {
  for (const [what, run] of Object.entries(rows)) {
    test.serial(`the limit holds: ${what}`, (t) => {
      const code = CODES.get(what);
      const holds = async (limit, call, past = limit + 1) => {
        await t.throwsAsync(async () => call(past), { code });
        await t.notThrowsAsync(async () => call(limit));
      };
      return run(t, { holds, code });
    });
  }
}
