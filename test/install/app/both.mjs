// Loads the package both ways, and prints how far the two agree.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import exerciseAdapters from './exercise-adapters.cjs';

const require = createRequire(import.meta.url);
const names = ['shardkeep', 'shardkeep/level', 'shardkeep/keyv'];
const imported = await Promise.all(names.map((name) => import(name)));
const required = names.map((name) => require(name));

const exportsOf = (modules) => modules.map((module) => Object.keys(module).sort());
assert.deepEqual(exportsOf(required), exportsOf(imported));
console.log(await exerciseAdapters(imported[0], required[1], required[2]));
console.log(await exerciseAdapters(required[0], imported[1], imported[2]));
assert.throws(() => new required[2].KeyvShardkeep(), required[0].ShardkeepError);
const error = await required[0].open('').catch((error) => error);
console.log(error.code, error instanceof imported[0].ShardkeepError);
