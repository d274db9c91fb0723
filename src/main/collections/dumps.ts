import { basename } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { aborted, ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { DumpFormat } from '../../protocol/jobs.js';
import type { Load, Save } from '../../protocol/link/collections.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { checkChoice } from '../input.js';
import { partsOf, withSource } from '../source.js';
import { checkPath } from '../user-paths.js';
import { inBatches } from './batches.js';
import { admitFromDump, type Encoded } from './items.js';

const EXTENSIONS: Record<DumpFormat, string> = { json: '.json', ndjson: '.ndjson', binary: '.bin' };

export function checkFormat(format: DumpFormat | undefined): DumpFormat | undefined {
  if (format !== undefined) checkChoice('format', format, Object.keys(EXTENSIONS));
  return format;
}

export function defaultPath(name: string, format: DumpFormat | undefined): string {
  if (basename(name) !== name) throw invalid('The target', 'given, since the name is not a file name', name);
  return name + EXTENSIONS[format ?? 'json'];
}

export function toTarget(target: string | URL | Writable): Save['target'] {
  if (typeof (target as Partial<Writable> | null)?.write !== 'function')
    return checkPath('target', target as string | URL);
  return async (parts, stop) => {
    const controller = new AbortController();
    if (stop.aborted) controller.abort();
    stop.addEventListener('abort', () => controller.abort());
    try {
      await pipeline(parts, target as Writable, { signal: controller.signal });
    } catch (error) {
      stop.throwIfAborted();
      throw error instanceof ShardkeepError ? error : aborted('The target stream failed', error);
    }
  };
}

export function withDump(
  source: string | URL | Readable,
  load: (source: Load['source']) => Promise<number>,
): Promise<number> {
  if (typeof (source as Partial<Readable> | null)?.[Symbol.asyncIterator] !== 'function')
    return load(checkPath('source', source as string | URL));
  return withSource(source as Readable, (fixed) =>
    load((partBytes, stop) => partsOf(fixed, partBytes, stop, 'text too')),
  );
}

export function admitterOf(schema: StandardSchemaV1, shards: number): Load['admit'] {
  return async (batch, origin) => {
    const admit = (record: Buffer): Encoded => admitFromDump(schema, record, origin);
    const admitted: RecordBatch[] = [];
    for (const each of inBatches(unpackBatch(batch), admit, shards)) admitted.push(await each.batch);
    return admitted;
  };
}
