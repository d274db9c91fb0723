import { join } from 'node:path';
import { corrupted, ShardkeepError, systemCode } from '../../protocol/errors.js';
import type { ClaimRequest, Manifest } from '../../protocol/shard-api.js';
import type { Disk } from '../disk/disk.js';
import {
  isClutter,
  isShardDirectory,
  LOCK,
  MANIFEST,
  PENDING_MANIFEST,
  UNFINISHED,
  WAL_FILES,
} from './layout.js';
import { readManifest } from './manifest.js';

/**
 * Returns the manifest, or `undefined` where a store may be created. Refuses any other directory.
 * It only reads, so a refusal touches nothing.
 */
export async function inspectDirectory(disk: Disk, request: ClaimRequest): Promise<Manifest | undefined> {
  const { path } = request;
  const names = listIfPresent(disk, path);
  if (names.includes(MANIFEST)) {
    const manifest = await readManifest(disk, join(path, MANIFEST));
    checkFixedOptions(request, manifest);
    return manifest;
  }

  const unfinished = names.includes(UNFINISHED);
  if (!unfinished && names.some((name) => isShardDirectory(name) && holdsWal(disk, join(path, name)))) {
    throw corrupted(join(path, MANIFEST), 'it is missing, though shards are there');
  }
  const isOurs = (name: string): boolean =>
    name === LOCK ||
    (unfinished && ([UNFINISHED, PENDING_MANIFEST].includes(name) || isShardDirectory(name)));
  const foreign = names.find((name) => !isOurs(name) && !isClutter(name));
  if (foreign !== undefined) {
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${path} is not a store: it holds other files, such as ${JSON.stringify(foreign)}. Use a new or empty directory.`,
    );
  }
  if (!request.createIfMissing) {
    throw new ShardkeepError('NOT_FOUND', `There is no store at ${path}, and createIfMissing is false.`);
  }
  return undefined;
}

export function listIfPresent(disk: Disk, path: string): string[] {
  try {
    return disk.list(path);
  } catch (cause) {
    if (systemCode(cause) === 'ENOENT') return [];
    if (systemCode(cause) !== 'ENOTDIR') throw cause;
    throw new ShardkeepError('INCOMPATIBLE', `${path} is not a directory, so it cannot hold a store.`, {
      cause,
    });
  }
}

function holdsWal(disk: Disk, path: string): boolean {
  return listIfPresent(disk, path).includes(WAL_FILES[0]);
}

function checkFixedOptions({ path, requested }: ClaimRequest, manifest: Manifest): void {
  for (const name of ['shards', 'chunkSize'] as const) {
    const value = requested[name];
    if (value === undefined || value === manifest[name]) continue;
    throw new ShardkeepError(
      'INCOMPATIBLE',
      `${path} was created with ${name} ${manifest[name]}, which cannot change to ${value}. Leave the option out.`,
    );
  }
}
