import { basename } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { AnyDumpFormat } from '../../protocol/dump-formats.js';
import { aborted, ignore, ShardkeepError } from '../../protocol/errors.js';
import { invalid } from '../../protocol/invalid.js';
import type { CollectionLink } from '../../protocol/link/collections.js';
import type { Load, Save } from '../../protocol/link/dumps.js';
import type { Link } from '../../protocol/link/link.js';
import { unpackBatch, type RecordBatch } from '../../protocol/records/batch.js';
import { partsOf, withSource } from '../source.js';
import { checkPath } from '../user-paths.js';
import { inBatches } from './batches.js';
import { checkLoadOptions, checkSaveOptions, type LoadOptions, type SaveOptions } from './dump-options.js';
import { admitFromDump, type Encoded } from './items.js';

export type { LoadOptions, SaveOptions };

const EXTENSIONS: Record<AnyDumpFormat, string> = {
  json: '.json',
  ndjson: '.ndjson',
  binary: '.bin',
  csv: '.csv',
  tsv: '.tsv',
  ejson: '.ejson',
  nedb: '.db',
};

export function saveDump(
  link: Link,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
  target: string | URL | Writable | undefined,
  given: SaveOptions,
): Promise<void> {
  const { options, signal } = checkSaveOptions(given);
  collection.checkUsable();
  const request = {
    options,
    target: toTarget(
      target ?? defaultPath(collection.name, options.format) + (options.gzip === true ? '.gz' : ''),
    ),
    hasSchema: schema !== undefined,
  };
  return link.dumps.save(collection, request, signal);
}

export function loadDump(
  link: Link,
  collection: CollectionLink,
  schema: StandardSchemaV1 | undefined,
  source: string | URL | Readable | undefined,
  given: LoadOptions,
): Promise<number> {
  const { options, onNotice, oversight } = checkLoadOptions(given);
  collection.checkWritable();
  const request = { options, onNotice, admit: schema && admitterOf(schema, link.options.shards) };
  return withDump(source ?? defaultPath(collection.name, options.format), (dump) =>
    link.dumps.load(collection, { ...request, source: dump }, oversight),
  );
}

function defaultPath(name: string, format: AnyDumpFormat | undefined): string {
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
  if (Array.isArray(source)) throw invalid('source', 'a path or a stream. Pass items to insertMany', source);
  if (ArrayBuffer.isView(source))
    throw invalid('source', 'a path or a stream, such as Readable.from([bytes])', source);
  if (typeof (source as Partial<Readable> | null)?.[Symbol.asyncIterator] !== 'function')
    return load(checkPath('source', source as string | URL));
  return withSource(source as Readable, (fixed) =>
    load((partBytes, stop) => partsOf(fixed, partBytes, stop, 'text too')),
  );
}

function admitterOf(schema: StandardSchemaV1, shards: number): Load['admit'] {
  return async ({ batch, origin, name, lines }) => {
    const admit = ([index, record]: [number, Buffer]): Encoded => {
      const fail = (error: unknown): never => {
        if (!(error instanceof ShardkeepError) || origin !== 'text') throw error;
        throw new ShardkeepError(error.code, `${name}, line ${lines[index]}: ${error.message}`, error);
      };
      try {
        const encoded = admitFromDump(schema, record, origin);
        if (!(encoded instanceof Promise)) return encoded;
        const placed = encoded.catch(fail);
        // A later item may throw before this one is awaited.
        placed.catch(ignore);
        return placed;
      } catch (error) {
        return fail(error);
      }
    };
    const admitted: RecordBatch[] = [];
    for (const each of inBatches(unpackBatch(batch).entries(), admit, shards))
      admitted.push(await each.batch);
    return admitted;
  };
}
