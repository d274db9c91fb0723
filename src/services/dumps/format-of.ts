import { extname } from 'node:path';
import type { SavedFormat } from '../../protocol/dump-formats.js';

const GZIP_EXTENSION = /\.gz$/i;
const FORMATS = new Map<string, SavedFormat>([
  ['.json', 'json'],
  ['.ndjson', 'ndjson'],
  ['.jsonl', 'ndjson'],
  ['.csv', 'csv'],
  ['.tsv', 'tsv'],
  ['.ejson', 'ejson'],
]);

export function formatOf(path: string): SavedFormat | undefined {
  return FORMATS.get(extname(path.replace(GZIP_EXTENSION, '')).toLowerCase());
}

export function isGzipName(path: string): boolean {
  return GZIP_EXTENSION.test(path);
}
