import type { Engine } from '../../coordinator/engine/engine.js';
import { sumSizes } from '../../protocol/blocks/block-api.js';
import type { StoreStats } from '../../protocol/link/upkeep.js';

export async function readStats(engine: Engine): Promise<StoreStats> {
  const { pendingBytes } = engine.coordinator.backlog;
  const answers = await engine.askAll((api) =>
    Promise.all([api.tableSpace(), api.fileSizes(), api.logBytes(), api.walBytes()]),
  );
  const shards = answers.map(([{ entries, largeValues }, blocks, logBytes, walBytes]) => ({
    ...sumSizes([...blocks.values(), entries, largeValues, { usedBytes: logBytes, freeBytes: 0 }]),
    walBytes,
  }));
  const snapshots = {
    open: new Set(answers.flatMap(([tables]) => tables.snapshots)).size,
    heldBytes: answers.reduce((total, [{ heldBytes }]) => total + heldBytes, 0),
  };
  return { shards, pendingBytes, snapshots };
}
