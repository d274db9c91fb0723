import * as shardkeep from 'shardkeep';
import * as keyv from 'shardkeep/keyv';
import * as level from 'shardkeep/level';
import { expect, test } from 'vitest';
import exerciseAdapters from './exercise-adapters.cjs';
import exercise from './exercise.cjs';

test('the store and the adapters work', { timeout: 120_000 }, async () => {
  expect(await exercise(shardkeep)).toBe('a note');
  expect(await exerciseAdapters(shardkeep, level, keyv)).toBe('level,keyv');
});
