// Runs the test suite of abstract-level under tape, and prints TAP.
//   level-suite.ts <directory> keyspaces   all of it, each database a keyspace of one store
//   level-suite.ts <directory> shared      the same, in a store that another opener owns
//   level-suite.ts <directory> opening     the parts on opening and closing, each database a store of its own
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { open } from 'shardkeep';
import { ShardkeepLevel } from 'shardkeep/level';
import test from 'tape';

const require = createRequire(import.meta.url);
const suite = require('abstract-level/test');
const [directory, mode] = process.argv.slice(2);
let count = 0;

const ownStore = (options) => new ShardkeepLevel(join(directory, `${count++}`), { shards: 1, ...options });

if (mode !== 'opening') {
  const shared = mode === 'shared';
  const owner = await open(directory, { shards: 3, shared });
  const store = shared ? await open(directory, { shared }) : owner;
  suite({ test, factory: (options) => new ShardkeepLevel(store, { keyspace: `${count++}`, ...options }) });
} else {
  for (const part of ['open', 'open-create-if-missing', 'open-error-if-exists', 'deferred-open']) {
    require(`abstract-level/test/${part}-test`).all(test, suite.common({ test, factory: ownStore }));
  }
}
