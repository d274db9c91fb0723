import { createRequire } from 'node:module';
import type Papa from 'papaparse';

let loaded: typeof Papa | undefined;

/** It is loaded at the first CSV, since the same threads do the jobs of every store. */
export function papa(): typeof Papa {
  return (loaded ??= createRequire(import.meta.url)('papaparse') as typeof Papa);
}
