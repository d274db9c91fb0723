import type { CopyJob } from '../../protocol/jobs.js';
import { readFully, withFile, writeFully, type Disk, type DiskFile } from '../disk/disk.js';
import { Pacer, SLICE_BYTES } from '../pacer.js';

/** Bytes are copied unverified. A damaged value stays damaged, and its checksum still says so. */
export function copyRanges(disk: Disk, job: CopyJob): Promise<void> {
  return withFile(disk.open(job.source), (source) =>
    withFile(disk.open(job.target), async (target) => {
      await copy(source, target, job);
      await target.sync();
    }),
  );
}

async function copy(source: DiskFile, target: DiskFile, { ranges, targetPosition }: CopyJob): Promise<void> {
  const buffer = Buffer.allocUnsafeSlow(SLICE_BYTES);
  const pacer = new Pacer();
  let position = targetPosition;
  let filled = 0;
  const drain = (): void => {
    writeFully(target, buffer, 0, filled, position);
    position += filled;
    filled = 0;
  };

  for (let index = 0; index < ranges.length; index += 2) {
    for (let done = 0; done < ranges[index + 1];) {
      const length = Math.min(ranges[index + 1] - done, buffer.length - filled);
      const read = readFully(source, buffer, filled, length, ranges[index] + done);
      // The source may end inside its last chunk.
      buffer.fill(0, filled + read, filled + length);
      filled += length;
      done += length;
      if (filled === buffer.length) drain();
      if (pacer.spend(length)) await pacer.rest();
    }
  }
  drain();
}
