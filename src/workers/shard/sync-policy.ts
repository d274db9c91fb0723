import { KIB } from '../../protocol/limits.js';

const MAX_BLOCKING_GROUP_BYTES = 8 * KIB;
const MAX_BLOCKING_SYNC_MS = 1;
const MIN_CALM_GROUPS = 32;

/**
 * Decides whether the shard's own thread waits for a WAL sync. The trip through the thread pool adds
 * a third to a lone write, and is there so that reads need not wait. So it is skipped only after a long
 * run of small, fast syncs with no read among them, and the first read or slow sync brings it back.
 */
export class SyncPolicy {
  #calmGroups = 0;

  noteRead(): void {
    this.#calmGroups = 0;
  }

  noteSync(elapsedMs: number): void {
    this.#calmGroups = elapsedMs > MAX_BLOCKING_SYNC_MS ? 0 : this.#calmGroups + 1;
  }

  mayBlock(groupBytes: number): boolean {
    return this.#calmGroups >= MIN_CALM_GROUPS && groupBytes <= MAX_BLOCKING_GROUP_BYTES;
  }
}
