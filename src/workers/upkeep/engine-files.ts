import { corrupted, isDamage, messageOf, type ShardkeepError } from '../../protocol/errors.js';
import type { Damage } from '../../protocol/upkeep-api.js';
import { checkpointFiles, isLastSection } from '../shard/checkpoint.js';
import type { Inspection } from '../shard/model.js';
import { readSections } from '../shard/sections.js';
import type { ShardFile } from '../shard/shard-file.js';
import type { Shard } from '../shard/shard.js';
import type { WalPosition } from '../wal/format.js';
import { WalReader } from '../wal/reader.js';
import { walFiles } from '../wal/writer.js';

/** Checks the files that an opening would start from, as they are on disk and not as the shard has them open. */
export async function* inspectEngineFiles({
  state,
  checkpointer,
  wal,
}: Shard): AsyncGenerator<number | Damage> {
  const { directory, salt } = state;
  const { position, release } = await checkpointer.hold();
  const files = walFiles(directory);
  try {
    for (const file of checkpointFiles(directory)) yield* checkCheckpoint(file);
    const headers = files.flatMap((file) => file.inspectHeader());
    yield* headers.length > 0 ? headers : checkWal(files, salt, position, wal.durableGroup);
  } finally {
    release();
    await Promise.all(files.map((file) => file.close()));
  }
}

export function* checkCheckpoint(file: ShardFile): Inspection {
  try {
    const nextSection = readSections(file);
    for (let section = nextSection(); !isLastSection(section); section = nextSection()) yield section.length;
  } catch (error) {
    yield damageOf(error, file.path);
  } finally {
    file.evict();
  }
}

/** A writer may be at work beyond `lastGroup`, so what follows it is not looked at. */
function* checkWal(
  files: readonly ShardFile[],
  salt: number,
  start: WalPosition,
  lastGroup: number,
): Inspection {
  let next = start;
  try {
    const reader = new WalReader(files, salt, start);
    if (next.group > lastGroup) return;
    for (const group of reader.groups()) {
      yield group.bytes.length;
      ({ next } = group);
      if (next.group > lastGroup) return;
    }
    throw corrupted(files[next.file].path, `commit group ${next.group} is unreadable`);
  } catch (error) {
    yield damageOf(error, (error as ShardkeepError).file ?? files[next.file].path);
  }
}

export async function findDamage(
  inspection: Inspection | AsyncGenerator<number | Damage>,
): Promise<Damage[]> {
  const damage: Damage[] = [];
  for await (const finding of inspection) if (typeof finding !== 'number') damage.push(finding);
  return damage;
}

function damageOf(error: unknown, file: string): Damage {
  if (!isDamage(error)) throw error;
  return { file, message: messageOf(error) };
}
