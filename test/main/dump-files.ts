// What the tests of the formats share.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { borrowStore } from '../support/borrowed-store.ts';
import { temporaryDirectory } from '../support/stores.ts';

export const streamOf = (contents) => Readable.from([Buffer.from(contents)]);

export async function setUp(t) {
  const store = await borrowStore(t);
  const directory = temporaryDirectory(t);
  let count = 0;
  const fresh = (options) => store.collection(`c${count++}`, options);
  const items = await fresh();
  const fileWith = (contents, name) => {
    writeFileSync(join(directory, name), contents);
    return join(directory, name);
  };
  /** Loads a file of that name, or a stream if it has none, and takes the items out again. */
  const read = async (contents, name, options) => {
    const notices = [];
    const source = name === undefined ? streamOf(contents) : fileWith(contents, name);
    await items.load(source, { onNotice: (notice) => notices.push(notice), ...options });
    return { items: await items.remove({}), notices };
  };
  const write = async (list, options) => {
    await items.insertMany(list);
    const stream = new PassThrough();
    try {
      return (await Promise.all([items.save(stream, options), buffer(stream)]))[1];
    } finally {
      await items.remove({});
    }
  };
  return { store, directory, items, fresh, fileWith, read, write };
}
