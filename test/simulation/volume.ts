import { basename, dirname } from 'node:path';
import { WallClock } from './wall-clock.ts';

const SECTOR_BYTES = 512;

/** Bytes that grow with zeros, like a file. */
class Contents {
  buffer = Buffer.alloc(0);
  size = 0;

  resize(size) {
    if (size > this.buffer.length) {
      this.buffer = Buffer.concat([this.buffer], Math.max(size, this.buffer.length * 2));
    }
    if (size < this.size) this.buffer.fill(0, size, this.size);
    this.size = size;
  }

  apply({ position, bytes }) {
    if (bytes === undefined) return this.resize(position);
    if (position + bytes.length > this.size) this.resize(position + bytes.length);
    this.buffer.set(bytes, position);
  }

  view() {
    return this.buffer.subarray(0, this.size);
  }

  clone() {
    const copy = new Contents();
    copy.apply({ position: 0, bytes: this.view() });
    return copy;
  }
}

/** A file: what readers see, what is on the platter, and the changes between the two. */
export class FileNode {
  cached = new Contents();
  durable = new Contents();
  /** Writes, and changes of length, which have no `bytes`. */
  pending = [];

  change(change) {
    this.cached.apply(change);
    this.pending.push(change);
  }

  persist(changes) {
    for (const change of this.take(changes)) this.durable.apply(change);
  }

  /** After a failed sync Linux keeps the pages, marked clean: they can be read, and are never written. */
  dropFromWriteBack(changes) {
    this.take(changes);
  }

  take(changes) {
    const wanted = new Set(changes);
    const taken = this.pending.filter((change) => wanted.has(change));
    this.pending = this.pending.filter((change) => !wanted.has(change));
    return taken;
  }

  /** Of the newest unsynced write, only the chosen sectors can still reach the disk. */
  tearLastWrite(keepsSector) {
    this.pending.push(
      ...[...splitIntoSectors(this.pending.pop())].filter((_, sector) => keepsSector(sector)),
    );
  }

  /** Damage at rest. */
  replace(bytes) {
    this.cached = new Contents();
    this.cached.apply({ position: 0, bytes });
    this.durable = this.cached.clone();
    this.pending = [];
  }

  /** Each unsynced sector may or may not have been written, or only in part, and so may the new length. */
  losePower(random, survival) {
    const syncedSize = this.durable.size;
    const grewBy = this.cached.size - syncedSize;
    if (survival > 0 && survival < 1 && grewBy > 0 && random.chance(0.3)) {
      // The length reached the disk ahead of the bytes, and exposes whatever was there.
      this.durable.apply({
        position: syncedSize,
        bytes: random.bytes(random.between(1, Math.min(grewBy, 8192))),
      });
    }
    for (const change of this.pending) {
      for (const sector of splitIntoSectors(change)) {
        if (!random.chance(survival)) continue;
        const torn = survival < 1 && sector.bytes !== undefined && random.chance(0.05);
        this.durable.apply(
          torn ? { ...sector, bytes: sector.bytes.subarray(0, random.below(sector.bytes.length)) } : sector,
        );
      }
    }
    if (survival < 1 && this.durable.size > syncedSize && random.chance(0.3)) {
      this.durable.resize(random.between(syncedSize, this.durable.size));
    }
    this.pending = [];
    this.cached = this.durable.clone();
  }
}

function* splitIntoSectors({ position, bytes }) {
  if (bytes === undefined) return yield { position };
  for (let done = 0; done < bytes.length;) {
    const length = SECTOR_BYTES - ((position + done) % SECTOR_BYTES);
    yield { position: position + done, bytes: bytes.subarray(done, done + length) };
    done += length;
  }
}

/** A directory. Each unsynced change of a name survives or not by itself; a rename is one change. */
export class DirectoryNode {
  cached = new Map();
  durable = new Map();
  pending = [];

  change(change) {
    applyNames(this.cached, change);
    this.pending.push(change);
  }

  persist(changes) {
    for (const change of changes) {
      if (!this.pending.includes(change)) continue;
      this.pending = this.pending.filter((other) => other !== change);
      applyNames(this.durable, change);
      change.twin?.directory.persistThrough(change.twin.change);
    }
  }

  persistThrough(change) {
    this.persist(this.pending.slice(0, this.pending.indexOf(change) + 1));
  }

  dropFromWriteBack() {
    // The file system's journal keeps them, so a later sync may still write them.
  }

  losePower(random, survival, chooseSurvival) {
    for (const change of this.pending) {
      if (change.twin === undefined && random.chance(survival)) applyNames(this.durable, change);
    }
    this.pending = [];
    this.cached = new Map(this.durable);
    for (const node of new Set(this.cached.values()))
      node.losePower(random, chooseSurvival(), chooseSurvival);
  }
}

function applyNames(names, { unlink, link, node }) {
  if (unlink !== undefined) names.delete(unlink);
  if (link !== undefined) names.set(link, node);
}

export function systemError(code, path) {
  return Object.assign(new Error(`${code}: simulated, ${path}`), { code, path });
}

/** A file system that outlives the processes that use it. */
export class Volume {
  /** It is here because it outlasts every process, as the disk does. */
  clock = new WallClock();
  root = new DirectoryNode();
  /** Directories that count as file systems of their own, so that no rename leads into or out of them. */
  mounts = [];
  /** One half of each rename between two directories since the last power cut. */
  #crossings = [];

  /** Between two directories it is still one change, as in a journal: both halves are durable, or neither. */
  rename(from, to) {
    const [source, target, node] = [this.get(dirname(from)), this.get(dirname(to)), this.get(from)];
    if (source === target) return source.change({ unlink: basename(from), link: basename(to), node });
    const leaving = { unlink: basename(from) };
    const arriving = { link: basename(to), node, twin: { directory: source, change: leaving } };
    leaving.twin = { directory: target, change: arriving };
    source.change(leaving);
    target.change(arriving);
    this.#crossings.push(leaving.twin);
  }

  find(path) {
    let node = this.root;
    for (const name of path.split('/').filter(Boolean))
      node = node instanceof DirectoryNode ? node.cached.get(name) : undefined;
    return node;
  }

  get(path) {
    const node = this.find(path);
    if (node === undefined) throw systemError('ENOENT', path);
    return node;
  }

  list(path) {
    return [...this.get(path).cached.keys()].sort();
  }

  read(path) {
    return Buffer.from(this.get(path).cached.view());
  }

  /** `survival` is the chance of each unsynced change. By default it differs from file to file. */
  losePower(random, survival = undefined) {
    const chooseSurvival = () => survival ?? random.pick([0, 0, 0.2, 0.5, 0.9, 1]);
    for (const { directory, change } of this.#crossings.splice(0)) {
      if (random.chance(chooseSurvival())) directory.persistThrough(change);
    }
    this.root.losePower(random, chooseSurvival(), chooseSurvival);
  }
}
