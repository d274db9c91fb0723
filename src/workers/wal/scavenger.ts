import { isDamage } from '../../protocol/errors.js';
import { readWhatIsReadable } from '../disk/disk.js';
import type { ShardFile } from '../shard/shard-file.js';
import { correct } from './correction.js';
import {
  FIRST_GROUP_OFFSET,
  GROUP_HEADER_BYTES,
  groupBytes,
  MIN_WAL_FILE_BYTES,
  readGroupHeader,
  type GroupHeader,
  type WalPosition,
} from './format.js';
import { findHeaders, readBytes } from './reader.js';

/** The body of a group, or the numbers of a run of groups that cannot be read. */
export type Find = { file: ShardFile } & ({ body: Buffer } | { first: number; last: number });

interface Place {
  file: ShardFile;
  offset: number;
}

/** Finds what is left of a damaged WAL. Unlike the reader, it goes on after a group that it cannot read. */
export class WalScavenger {
  /** The files in which a group was corrected or could not be read. */
  readonly damagedFiles = new Set<ShardFile>();
  /** Once `finds` has ended: the files that are gone, foreign, or cut where groups may have been. */
  readonly blankedFiles = new Set<ShardFile>();
  /** Once `finds` has ended: no group of either file has a higher number. */
  lastGroup: number;
  /** The same, leaving out a last group that is torn. */
  lastDurableGroup: number;
  /** Once `finds` has ended: where the last group that could be read lies. */
  lastFound: (Place & { bytes: number }) | undefined;
  readonly #withBadSectors = new Set<ShardFile>();
  readonly #isSound: (body: Buffer) => boolean;
  readonly #files: readonly ShardFile[];
  readonly #salt: number;
  readonly #start: WalPosition;
  /** The length that each file is known to have had. */
  readonly #lengths: Map<ShardFile, number>;

  /** `isSound` is a second check on a body that has been corrected. */
  constructor(
    files: readonly ShardFile[],
    salt: number,
    start: WalPosition,
    isSound: (body: Buffer) => boolean,
  ) {
    this.#isSound = isSound;
    this.#files = files;
    this.#salt = salt;
    this.#start = start;
    this.#lengths = new Map(
      files.map((file, index) => [file, index === start.file ? start.fileBytes : MIN_WAL_FILE_BYTES]),
    );
    this.lastGroup = this.lastDurableGroup = start.group - 1;
  }

  /** Every group up to `witnessedGroup` is known to have been durable, as is every one that another follows. */
  *finds(witnessedGroup: number): Generator<Find> {
    const places = this.#findPlaces();
    const numbers = [...places.keys()].sort((a, b) => b - a);
    const lastDurable = Math.max(witnessedGroup, (numbers.at(0) ?? 0) - 1);
    this.lastGroup = Math.max(this.lastGroup, witnessedGroup, numbers.at(0) ?? 0);

    let expected: Place = { file: this.#files[this.#start.file], offset: this.#start.offset };
    for (let group = this.#start.group; group <= this.lastGroup; group++) {
      const starts = this.#files.map((file) => ({ file, offset: FIRST_GROUP_OFFSET }));
      const known = places.get(group);
      const found = (known ? [known] : [expected, ...starts])
        .flatMap((place) => this.#read(place, group, group <= lastDurable))
        .at(0);
      if (found !== undefined) {
        expected = { file: found.file, offset: found.offset + groupBytes(found.body.length) };
        this.lastDurableGroup = group;
        this.lastFound = {
          file: found.file,
          offset: found.offset,
          bytes: GROUP_HEADER_BYTES + found.body.length,
        };
        yield found;
      } else if (group <= lastDurable) {
        while (numbers.length > 0 && numbers[numbers.length - 1] <= group) numbers.pop();
        const { file } = known ?? expected;
        const last = (numbers.at(-1) ?? this.lastGroup + 1) - 1;
        this.lastDurableGroup = last;
        this.damagedFiles.add(file);
        yield { file, first: group, last };
        group = last;
      }
    }
    for (const file of this.#files)
      this.#checkFile(file, file === expected.file ? expected.offset : FIRST_GROUP_OFFSET);
  }

  /** Damage beyond an empty place for a file's next group has cost none. */
  #checkFile(file: ShardFile, nextOffset: number): void {
    const isOurs = file.hasHeader('nearly');
    const isCut = isOurs && file.size() < (this.#lengths.get(file) ?? 0);
    if (isCut || !file.hasHeader()) this.damagedFiles.add(file);
    const isEmptyThere = (): boolean =>
      file.size() >= nextOffset + GROUP_HEADER_BYTES &&
      readGroupHeader(
        readBytes(file, nextOffset, GROUP_HEADER_BYTES),
        0,
        this.lastDurableGroup + 1,
        this.#salt,
      ) === undefined;
    const isSuspect = isCut || this.#withBadSectors.has(file);
    if (!isOurs || (isSuspect && unlessDamaged(isEmptyThere) !== true)) this.blankedFiles.add(file);
  }

  #findPlaces(): Map<number, Place> {
    const places = new Map<number, Place>();
    for (const file of this.#files) {
      const read = (target: Uint8Array, _offset: number, length: number, position: number): number => {
        const isWhole = readWhatIsReadable(
          (part, at) => file.read(part, 0, part.length, at),
          target as Buffer,
          position,
        );
        if (!isWhole) for (const set of [this.damagedFiles, this.#withBadSectors]) set.add(file);
        return length;
      };
      const headers = unlessDamaged(() => [
        ...findHeaders({ size: () => file.size(), read }, 0, this.#start.group, this.#salt),
      ]);
      for (const { group, offset } of headers ?? []) places.set(group, { file, offset });
    }
    return places;
  }

  /** Only a group that was durable is corrected. One that was torn must stay dead. */
  #read({ file, offset }: Place, group: number, wasDurable: boolean): (Place & { body: Buffer })[] {
    const found = unlessDamaged(() => {
      const bytes = readBytes(file, offset, GROUP_HEADER_BYTES);
      const stored = readGroupHeader(bytes, 0, group, this.#salt);
      const header = stored ?? this.#correctHeader(bytes, group);
      if (header?.group !== group) return [];
      this.#lengths.set(file, Math.max(this.#lengths.get(file) ?? 0, header.fileBytes));
      if (offset + GROUP_HEADER_BYTES + header.bodyBytes > file.size()) return [];
      const body = readBytes(file, offset + GROUP_HEADER_BYTES, header.bodyBytes);
      const corrected = Buffer.from(body);
      if (!correct(corrected, header.bodyChecksum)) return [];
      if (stored !== undefined && corrected.equals(body)) return [{ file, offset, body }];
      if (!wasDurable || !this.#isSound(corrected)) return [];
      this.damagedFiles.add(file);
      return [{ file, offset, body: corrected }];
    });
    return found ?? [];
  }

  #correctHeader(bytes: Buffer, group: number): GroupHeader | undefined {
    for (let change = 0; change < bytes.length * 256; change++) {
      bytes[change >>> 8] ^= change;
      const header = readGroupHeader(bytes, 0, group, this.#salt);
      if (header?.group === group) return header;
      bytes[change >>> 8] ^= change;
    }
    return undefined;
  }
}

function unlessDamaged<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (!isDamage(error)) throw error;
    return undefined;
  }
}
