import { basename, dirname, join, relative } from 'node:path';
import { listIfPresent, syncAncestors } from '../disk/folders.js';
import {
  readFully,
  readWhatIsReadable,
  withFile,
  writeFully,
  type Disk,
  type DiskFile,
} from '../disk/disk.js';
import { Pacer, SLICE_BYTES } from '../pacer.js';

/** The folder in which one recovery keeps damaged files as it found them. */
export class Quarantine {
  readonly copies: string[] = [];
  readonly #disk: Disk;
  readonly #storePath: string;
  readonly #path: string;

  constructor(disk: Disk, storePath: string, path: string) {
    this.#disk = disk;
    this.#storePath = storePath;
    this.#path = path;
  }

  /** Returns the durable copy of a file, unless the file is missing. The first copy stands. */
  async keep(file: string): Promise<string | undefined> {
    const copy = join(this.#path, relative(this.#storePath, file));
    if (this.#exists(copy)) return copy;
    if (!this.#exists(file)) return undefined;
    await copyFile(this.#disk, file, copy);
    this.copies.push(copy);
    return copy;
  }

  /** Writes down what is about to be given up, so that the list survives a crash. */
  async note(name: string, losses: readonly object[]): Promise<void> {
    if (losses.length === 0) return;
    await writeNewFile(this.#disk, join(this.#path, name), (file) => {
      let position = 0;
      for (const loss of losses) {
        const line = Buffer.from(`${JSON.stringify(loss)}\n`);
        writeFully(file, line, 0, line.length, position);
        position += line.length;
      }
    });
  }

  #exists(file: string): boolean {
    return listIfPresent(this.#disk, dirname(file)).includes(basename(file));
  }
}

/** Makes a durable copy. What the device cannot read becomes zeros. */
export function copyFile(disk: Disk, from: string, to: string): Promise<void> {
  return withFile(disk.open(from, 'read'), (source) =>
    writeNewFile(disk, to, async (target) => {
      const [buffer, pacer, size] = [Buffer.allocUnsafeSlow(SLICE_BYTES), new Pacer(), source.size()];
      for (let position = 0; position < size; position += SLICE_BYTES) {
        const slice = buffer.subarray(0, Math.min(SLICE_BYTES, size - position));
        readWhatIsReadable((part, at) => readFully(source, part, 0, part.length, at), slice, position);
        writeFully(target, slice, 0, slice.length, position);
        if (pacer.spend(slice.length)) await pacer.rest();
      }
    }),
  );
}

async function writeNewFile(
  disk: Disk,
  path: string,
  fill: (file: DiskFile) => void | Promise<void>,
): Promise<void> {
  disk.makeDirectory(dirname(path));
  await withFile(disk.create(path), async (file) => {
    await fill(file);
    await file.sync();
  });
  await syncAncestors(disk, path);
}
