import { ignore } from '../../protocol/errors.js';
import { EVERYTHING } from '../../protocol/tables/keys.js';
import type { Damage } from '../../protocol/upkeep-api.js';
import { Entry, isBlock } from '../lsm/entry.js';
import { walkFile } from '../lsm/file-walk.js';
import type { SortedFile } from '../lsm/sorted-file.js';
import { filesOf } from '../lsm/tree.js';
import { NOTHING } from './effects.js';
import { damageOf, inspectFile } from './inspect.js';
import { blockOf, deadlineOf, namesBlock } from './payloads.js';
import { Tally } from './table-facts.js';
import type { TableSet } from './table-set.js';
import { walkTable } from './walk.js';

/** Reads every sorted file, and replaces each damaged one with a copy. Only a checkpoint makes that final. */
export async function rebuildDamagedFiles(tables: TableSet): Promise<Damage[]> {
  const { tree } = tables;
  const { runs } = tree;
  const damage: Damage[] = [];
  for (const file of filesOf(runs)) {
    const found: Damage[] = [];
    for (const finding of inspectFile(tables, file, runs))
      if (typeof finding !== 'number') found.push(finding);
    if (found.length === 0) continue;
    // A failing disk may answer each read differently, so it is the copying that says what is lost.
    damage.push({ ...found[0], range: undefined });
    tree.replaceFile(file, await rebuild(tables, file, damage));
    tables.hasGaps = true;
  }
  return damage;
}

/** Makes the tables agree with what is left of their files and their large values. */
export async function salvageTables(tables: TableSet): Promise<void> {
  if (!tables.hasGaps && !tables.isInDoubt) return;
  tables.hasGaps = true;
  tables.values.hasOrphans = true;
  for (const table of [...tables.byNumber.keys()]) await recount(tables, table);
}

/** Adds to `damage` what it leaves out. */
async function rebuild(tables: TableSet, damaged: SortedFile, damage: Damage[]): Promise<SortedFile[]> {
  const { tree } = tables;
  function* sound(): Generator<Entry, undefined> {
    for (const finding of walkFile(damaged)) {
      if ('entries' in finding) yield* finding.entries();
      else damage.push(...damageOf(tables, damaged, tree.runs, finding));
    }
  }
  const entries = sound();
  const cursor = { next: () => entries.next().value };
  const plan = { keeps: () => true, endsBefore: () => false, onRest: ignore };
  const { file } = await tree.files.write(cursor.next(), cursor, plan);
  return file === undefined ? [] : [file];
}

/** An entry whose large value is gone was replaced or deleted by what has been lost, and goes too. */
async function recount(tables: TableSet, table: number): Promise<void> {
  const [tally, dispossessed, tombstone] = [new Tally(), [] as Buffer[], new Entry()];
  // A lost page may bring back an older entry, whose deadline the facts have left behind.
  let earliestDeadline = Infinity;
  const visit = (entry: Entry): void => {
    const { key, kind, start, end } = entry;
    const isGone = isBlock(kind) && (!namesBlock(entry) || !tables.values.findLive(blockOf(entry)));
    if (isGone) dispossessed.push(key.toBuffer());
    else tally.note(1, kind, key.length, end - start);
    earliestDeadline = Math.min(earliestDeadline, deadlineOf(entry));
  };
  await walkTable(tables, table, EVERYTHING, visit, () => {
    for (const key of dispossessed.splice(0)) {
      tombstone.key.set(key, 0, key.length);
      tables.set(tombstone, NOTHING, []);
    }
  });
  Object.assign(tables.change(table), tally, { isInDoubt: false, earliestDeadline });
}
