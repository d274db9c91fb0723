/** A log as plain byte arrays. It never changes: each call returns the next one. */
export class PlainLog {
  /** In ascending order: `{ index, start, bytes, items }`, where the items are the whole ones. */
  files;
  current;

  constructor(files = [], current = 0) {
    this.files = files;
    this.current = current;
  }

  file(index) {
    return this.files.find((file) => file.index === index);
  }

  append(data, maxFileSize) {
    const last = this.file(this.current);
    const index = last !== undefined && endOf(last) >= maxFileSize ? this.current + 1 : this.current;
    const file = this.file(index) ?? { index, start: 0, bytes: Buffer.alloc(0), items: [] };
    const location = { index, position: endOf(file), size: data.length };
    const grown = { ...file, bytes: Buffer.concat([file.bytes, data]), items: [...file.items, location] };
    return new PlainLog([...this.files.filter((other) => other !== file), grown], index);
  }

  /** Keeps only the positions `from` to `to` of a file. */
  keep(index, from, to) {
    const file = this.file(index);
    if (file === undefined) return this;
    const [start, end] = [Math.max(from, file.start), Math.min(to, endOf(file))];
    if (start >= end) {
      return new PlainLog(
        this.files.filter((other) => other !== file),
        Math.max(this.current, index + 1),
      );
    }
    const items = file.items.filter(({ position, size }) => position >= start && position + size <= end);
    const kept = { index, start, bytes: file.bytes.subarray(start - file.start, end - file.start), items };
    return new PlainLog(
      this.files.map((other) => (other === file ? kept : other)),
      this.current,
    );
  }

  read({ index, position, size }) {
    const file = this.file(index);
    if (file === undefined || position < file.start || position + size > endOf(file)) return undefined;
    return file.bytes.subarray(position - file.start, position - file.start + size);
  }

  get lastLocation() {
    return this.files.at(-1).items.at(-1);
  }

  get indexes() {
    return this.files.map((file) => ({ index: file.index, start: file.start, end: endOf(file) }));
  }

  get entries() {
    return this.files.flatMap(({ items }) =>
      items.map((location) => ({ location, data: this.read(location) })),
    );
  }

  /** All that can be seen of it, as `contentsOf` gives it for a real log. */
  get contents() {
    return { indexes: this.indexes, bytes: this.files.map(({ bytes }) => bytes), entries: this.entries };
  }
}

function endOf({ start, bytes }) {
  return start + bytes.length;
}

export async function contentsOf(log) {
  const indexes = await log.indexes();
  const bytes = await Promise.all(
    indexes.map(({ index, start, end }) => log.read({ index, position: start, size: end - start })),
  );
  const entries = [];
  for await (const entry of log.entries()) entries.push(entry);
  return { indexes, bytes, entries };
}
