import { basename } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { aborted, ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { DumpFormat } from '../../protocol/jobs.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Load, Save } from '../../protocol/link/dumps.js';
import type { Link } from '../../protocol/link/link.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import {
  checkChoice,
  checkFields,
  checkLongRunning,
  checkSignal,
  type Abortable,
  type LongRunning,
} from '../input.js';
import { partsOf, withSource } from '../source.js';
import { checkPath } from '../user-paths.js';
import { inBatches } from './batches.js';
import { admitFromDump, type Encoded } from './items.js';

const EXTENSIONS: Record<DumpFormat, string> = { json: '.json', ndjson: '.ndjson', binary: '.bin' };

/** The options of `Collection.save`. */
export interface SaveOptions extends Abortable {
  /** Overrides the extension. Default for a stream: `json`. */
  format?: DumpFormat;
}

/** The options of `Collection.load`. */
export interface LoadOptions extends LongRunning {
  /** Overrides detection, as for NDJSON whose only line is an array. */
  format?: DumpFormat;
}

export function saveDump(
  link: Link,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
  target: string | URL | Writable | undefined,
  options: SaveOptions,
): Promise<void> {
  const { format, signal } = checkFields('options', options, ['format', 'signal']);
  collection.checkUsable();
  const request = {
    format: checkFormat(format),
    target: toTarget(target ?? defaultPath(collection.name, format)),
    hasSchema: schema !== undefined,
  };
  return link.dumps.save(collection, request, checkSignal(signal));
}

export function loadDump(
  link: Link,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
  source: string | URL | Readable | undefined,
  options: LoadOptions,
): Promise<number> {
  const { format, ...running } = checkFields('options', options, ['format', 'signal', 'onProgress']);
  const oversight = checkLongRunning(running);
  collection.checkWritable();
  const request = { format: checkFormat(format), admit: schema && admitterOf(schema, link.options.shards) };
  return withDump(source ?? defaultPath(collection.name, format), (dump) =>
    link.dumps.load(collection, { ...request, source: dump }, oversight),
  );
}

function checkFormat(format: DumpFormat | undefined): DumpFormat | undefined {
  if (format !== undefined) checkChoice('format', format, Object.keys(EXTENSIONS));
  return format;
}

function defaultPath(name: string, format: DumpFormat | undefined): string {
  if (basename(name) !== name) throw invalid('The target', 'given, since the name is not a file name', name);
  return name + EXTENSIONS[format ?? 'json'];
}

function toTarget(target: string | URL | Writable): Save['target'] {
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

function withDump(
  source: string | URL | Readable,
  load: (source: Load['source']) => Promise<number>,
): Promise<number> {
  if (typeof (source as Partial<Readable> | null)?.[Symbol.asyncIterator] !== 'function')
    return load(checkPath('source', source as string | URL));
  return withSource(source as Readable, (fixed) =>
    load((partBytes, stop) => partsOf(fixed, partBytes, stop, 'text too')),
  );
}

function admitterOf(schema: StandardSchemaV1, shards: number): Load['admit'] {
  return async (batch, origin) => {
    const admit = (record: Buffer): Encoded => admitFromDump(schema, record, origin);
    const admitted: RecordBatch[] = [];
    for (const each of inBatches(unpackBatch(batch), admit, shards)) admitted.push(await each.batch);
    return admitted;
  };
}
