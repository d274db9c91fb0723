import { corrupted } from '../../protocol/errors.js';
import { MIB } from '../../protocol/limits.js';
import { checksum } from '../disk/checksum.js';
import type { ShardFile } from '../shard/shard-file.js';
import {
  FIRST_GROUP_OFFSET,
  GROUP_HEADER_BYTES,
  groupBytes,
  MIN_WAL_FILE_BYTES,
  readGroupHeader,
  SECTOR_BYTES,
  type WalPosition,
} from './format.js';

export interface Group {
  file: ShardFile;
  offset: number;
  /** The header and the body. */
  bytes: Buffer;
  /** Where the group after it goes. */
  next: WalPosition;
}

/** Follows the chain of groups that starts at a checkpoint. */
export class WalReader {
  /** Once `groups` has ended: the headers of the group that a crash tore. */
  readonly tornHeaders: { file: ShardFile; offset: number }[] = [];
  readonly #files: readonly ShardFile[];
  readonly #sizes: readonly number[];
  readonly #salt: number;
  readonly #start: WalPosition;

  constructor(files: readonly ShardFile[], salt: number, start: WalPosition) {
    this.#files = files;
    this.#sizes = files.map((file) => file.size());
    this.#salt = salt;
    this.#start = start;
    for (const file of files.keys()) this.#checkLength({ file, fileBytes: MIN_WAL_FILE_BYTES });
    this.#checkLength(start);
  }

  /** Yields each whole group, then checks that what ends the chain is a torn tail and not damage. */
  *groups(): Generator<Group> {
    let position = this.#start;
    for (;;) {
      const group = this.#groupAt(position) ?? this.#firstGroupOfOtherFile(position);
      if (group === undefined) break;
      yield group;
      position = group.next;
    }
    this.#checkNothingFollows(position);
  }

  /** A checkpoint that began, but did not finish, has moved the writer to the other file. */
  #firstGroupOfOtherFile(position: WalPosition): Group | undefined {
    if (position.file !== this.#start.file) return undefined;
    return this.#groupAt({ ...position, file: 1 - position.file, offset: FIRST_GROUP_OFFSET });
  }

  #groupAt({ file: index, offset, group }: WalPosition): Group | undefined {
    const file = this.#files[index];
    const header = readGroupHeader(readBytes(file, offset, GROUP_HEADER_BYTES), 0, group, this.#salt);
    if (header?.group !== group) return undefined;
    const { bodyBytes, bodyChecksum, fileBytes } = header;
    const next = { file: index, offset: offset + groupBytes(bodyBytes), group: group + 1, fileBytes };
    this.#checkLength(next);
    if (offset + GROUP_HEADER_BYTES + bodyBytes > this.#sizes[index]) return undefined;
    const bytes = readBytes(file, offset, GROUP_HEADER_BYTES + bodyBytes);
    if (checksum(bytes.subarray(GROUP_HEADER_BYTES)) !== bodyChecksum) return undefined;
    return { file, offset, bytes, next };
  }

  #checkLength({ file, fileBytes }: Pick<WalPosition, 'file' | 'fileBytes'>): void {
    if (this.#sizes[file] >= fileBytes) return;
    throw corrupted(this.#files[file].path, `it was cut from ${fileBytes} bytes to ${this.#sizes[file]}`);
  }

  /** A group is written only once the one before it is durable, so any later header proves a loss. */
  #checkNothingFollows(end: WalPosition): void {
    for (const [index, file] of this.#files.entries()) {
      for (const { group, offset } of findHeaders(
        file,
        index === end.file ? end.offset : 0,
        end.group,
        this.#salt,
      )) {
        if (group > end.group) {
          throw corrupted(
            this.#files[end.file].path,
            `commit group ${end.group} is unreadable, yet group ${group} follows`,
          );
        }
        this.tornHeaders.push({ file, offset });
      }
    }
  }
}

/** Tries every sector from `start` on for the header of a group numbered `minGroup` or higher. */
export function* findHeaders(
  file: Pick<ShardFile, 'size' | 'read'>,
  start: number,
  minGroup: number,
  salt: number,
): Generator<{ group: number; offset: number }> {
  const size = file.size();
  const window = Buffer.allocUnsafeSlow(Math.min(MIB, size));
  for (let offset = start; offset < size; offset += MIB) {
    const bytes = window.subarray(0, file.read(window, 0, window.length, offset));
    for (let sector = 0; sector < bytes.length; sector += SECTOR_BYTES) {
      const group = readGroupHeader(bytes, sector, minGroup, salt)?.group;
      if (group !== undefined) yield { group, offset: offset + sector };
    }
  }
}

export function readBytes(file: ShardFile, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, file.read(bytes, 0, length, position));
}
