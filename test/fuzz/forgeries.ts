// Changes a file, and then makes its checksums hold again. Each follows docs/format.md, not the readers.
import { crc32 } from 'node:zlib';
import { mutate } from './cases.ts';

const HEADER_BYTES = 48;
const SECTOR_BYTES = 512;

const crc = (bytes, previous = 0) => (bytes.length === 0 ? previous : crc32(bytes, previous));
const paddedLength = (bodyBytes) => Math.ceil((32 + bodyBytes) / SECTOR_BYTES) * SECTOR_BYTES;

export function forgeHeader(random, file) {
  const bytes = Buffer.from(file);
  mutate(random, file.subarray(8, 44), { resizes: false, alignment: 4 }).copy(bytes, 8);
  bytes.writeUInt32LE(crc(bytes.subarray(0, 44)), 44);
  return bytes;
}

export function forgeManifest(random, file) {
  const body = mutate(random, file.subarray(HEADER_BYTES, -4), { resizes: false, alignment: 4 });
  return Buffer.concat([file.subarray(0, HEADER_BYTES), body, words(crc(body))]);
}

export function forgeCheckpoint(random, file) {
  return withSections(file, (sections) => {
    const at = random.below(sections.length);
    const kind = random.below(25);
    if (kind === 0) sections.splice(at, 1);
    else if (kind === 1) sections.splice(at, 0, random.pick(sections));
    else sections[at] = mutate(random, sections[at], { alignment: sections[at].length % 4 === 0 ? 4 : 1 });
  });
}

export function withSections(file, change) {
  const sections = [];
  for (let at = HEADER_BYTES; at < file.length; at += 8 + sections.at(-1).length)
    sections.push(Buffer.from(file.subarray(at + 8, at + 8 + file.readUInt32LE(at + 4))));
  change(sections);
  let running = 0;
  const sealed = sections.flatMap((section) => [
    words((running = crc(section, running)), section.length),
    section,
  ]);
  return Buffer.concat([file.subarray(0, HEADER_BYTES), ...sealed]);
}

export function groupsOf(file) {
  const salt = crc(file.subarray(16, 32), file.readUInt32LE(32));
  const groups = [];
  for (let at = SECTOR_BYTES; at < file.length; at += paddedLength(groups.at(-1).body.length)) {
    const header = Buffer.from(file.subarray(at, at + 32));
    if (header.readUInt32LE(0) !== crc(header.subarray(4), salt)) break;
    groups.push({ salt, header, body: file.subarray(at + 32, at + 32 + header.readUInt32LE(20)) });
  }
  return groups;
}

export function forgeWal(random, file) {
  const groups = groupsOf(file);
  const chosen = random.pick(groups);
  const changesHeader = random.chance(0.15);
  if (!changesHeader) {
    // Stored values have checksums of their own, and would take most of the changes.
    const length = random.chance(0.7) ? 150 : chosen.body.length;
    chosen.body = Buffer.concat([
      mutate(random, chosen.body.subarray(0, length)),
      chosen.body.subarray(length),
    ]);
  }
  const { header, body, salt } = chosen;
  header.writeUInt32LE(body.length, 20);
  header.writeUInt32LE(crc(body), 28);
  if (changesHeader) mutate(random, header.subarray(4), { resizes: false, alignment: 4 }).copy(header, 4);
  header.writeUInt32LE(crc(header.subarray(4), salt), 0);
  const padded = groups.map((group) =>
    Buffer.concat([group.header, group.body], paddedLength(group.body.length)),
  );
  return Buffer.concat([file.subarray(0, SECTOR_BYTES), ...padded], file.length);
}

/** `payload` is the `.dat` file, which starts at position 0. */
export function forgeLogIndex(random, file, payload, logId) {
  const entries = mutate(random, file.subarray(HEADER_BYTES), { alignment: 4 });
  const salt = Math.imul(file.readUInt32LE(36), 0x85ebca6b) ^ Math.imul(logId, 0xc2b2ae35);
  for (let at = 0; at + 12 <= entries.length; at += 12) {
    if (random.chance(0.1)) entries[at + 7] ^= random.below(8) << 5;
    const [position, word] = [entries.readUInt32LE(at), entries.readInt32LE(at + 4)];
    const bytes = payload.subarray(HEADER_BYTES + position).subarray(0, word < 0 ? 0 : word % 2 ** 29);
    entries.writeUInt32LE(crc(bytes, (position ^ Math.imul(word, 0x9e3779b1) ^ salt) >>> 0), at + 8);
  }
  return Buffer.concat([file.subarray(0, HEADER_BYTES), entries]);
}

export function words(...values) {
  return Buffer.from(Uint32Array.from(values).buffer);
}
