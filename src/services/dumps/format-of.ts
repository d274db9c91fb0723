import { extname } from 'node:path';
import type { DumpFormat } from '../../protocol/jobs.js';

export function formatOf(path: string): DumpFormat {
  const extension = extname(path).toLowerCase();
  if (extension === '.json') return 'json';
  return extension === '.ndjson' || extension === '.jsonl' ? 'ndjson' : 'binary';
}
