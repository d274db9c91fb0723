// Durable replacements beside write-file-atomic, and adopting and scanning beside a bare walk of the same files.
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { open } from '../../dist/index.js';
import { milliseconds, number, ratio, table } from '../format.ts';
import { measureLoad, measureWhile } from '../load.ts';
import type { Context, Figures, Report, Runner } from '../runner.ts';
import { KIB, valueOf } from '../values.ts';

const SIZE = KIB;
const COUNTS = [10_000, 100_000];
const LAYOUTS = {
  '100 in a folder': (file: number) => [`folder-${Math.floor(file / 100)}`, `file-${file}.txt`],
  'One name, a folder each': (file: number) => [`folder-${file}`, 'index.json'],
};

async function measureOnce(work: () => Promise<unknown>) {
  let isDone = false;
  const load = await measureWhile(
    1,
    () => !isDone,
    () => work().finally(() => (isDone = true)),
  );
  return { ms: 1000 / load.perSecond, loopDelayP99Ms: load.loopDelayP99Ms };
}

export const scenarios = {
  async replace({ path, seconds, callers, peer }: Context & { callers: number; peer: boolean }) {
    const directory = join(path, 'files');
    const names = Array.from({ length: callers }, (_, caller) => `file-${caller}.bin`);
    mkdirSync(directory);
    for (const name of names) writeFileSync(join(directory, name), '');
    const store = peer ? undefined : await open(join(path, 'store'));
    const tree = await store?.fileTree('files', { directory });
    const values = names.map((_, caller) => Buffer.from(valueOf(caller, SIZE)));

    const load = await measureLoad(callers, seconds, (caller) =>
      tree
        ? tree.write(names[caller], values[caller])
        : writeFileAtomic(join(directory, names[caller]), values[caller]),
    );
    await store?.close();
    if (names.some((name, caller) => !readFileSync(join(directory, name)).equals(values[caller]))) {
      throw new Error('A file does not hold what was written.');
    }
    return load;
  },

  async adopt({ path, directory, entries }: Context & { directory: string; entries: number }) {
    const walk = async (): Promise<number> =>
      readdirSync(directory, { recursive: true, encoding: 'utf8' }).filter((entry) =>
        statSync(join(directory, entry)),
      ).length;
    const bare = await measureOnce(walk);

    const store = await open(join(path, 'store'));
    const adopt = await measureOnce(() => store.fileTree('files', { directory }));
    const tree = await store.fileTree('files');
    const scan = await measureOnce(async () => {
      if ((await tree.scan()).unchangedCount !== entries) throw new Error('The scan missed something.');
    });
    await store.close();

    const reopened = await open(store.path);
    const load = await measureOnce(async () => (await reopened.fileTree('files')).all({ sorted: true }));
    await reopened.close();
    return {
      bareMs: bare.ms,
      adoptMs: adopt.ms,
      scanMs: scan.ms,
      loadMs: load.ms,
      adoptDelayMs: adopt.loopDelayP99Ms,
      scanDelayMs: scan.loopDelayP99Ms,
    };
  },
};

function replacements(runner: Runner): string {
  const rows = [1, 64].map((callers) => {
    const { ours, peer } = runner.compare('replace', {
      ours: { callers, peer: false },
      peer: { callers, peer: true },
    });
    return [
      `${callers} at a time`,
      number(ours.perSecond),
      number(peer.perSecond),
      ratio(ours.perSecond / peer.perSecond),
      milliseconds(ours.loopDelayP99Ms),
    ];
  });
  return table(
    ['Replacements of 1 KiB a second', 'shardkeep', 'write-file-atomic', 'Ratio', 'Loop delay p99'],
    rows,
  );
}

/** Making the files takes longer than measuring, so all runs share them. */
function measureAdoption(runner: Runner, layout: keyof typeof LAYOUTS, count: number): Figures {
  const directory = join(runner.settings.directory, `shardkeep-bench-files-${process.pid}`);
  try {
    let entries = count;
    for (let file = 0; file < count; file++) {
      const [folder, name] = LAYOUTS[layout](file);
      if (mkdirSync(join(directory, folder), { recursive: true }) !== undefined) entries++;
      writeFileSync(join(directory, folder, name), '');
    }
    // The index's syncs should not pay for writing these back.
    spawnSync('sync');
    return runner.compare('adopt', { [count]: { directory, entries } })[count];
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}

function adoptions(runner: Runner): string {
  const rows = (Object.keys(LAYOUTS) as (keyof typeof LAYOUTS)[]).flatMap((layout) =>
    COUNTS.map((count) => {
      const { bareMs, adoptMs, scanMs, loadMs, adoptDelayMs, scanDelayMs } = measureAdoption(
        runner,
        layout,
        count,
      );
      return [
        `${layout}, ${number(count)}`,
        milliseconds(bareMs),
        ...[adoptMs, scanMs].map((ms) => `${milliseconds(ms)} (${ratio(ms / bareMs)})`),
        ...[loadMs, adoptDelayMs, scanDelayMs].map(milliseconds),
      ];
    }),
  );
  const header = ['Files', '`readdirSync` and `statSync`', 'Adopt', 'Scan', 'Reopen and list'];
  return table([...header, 'Loop delay p99, adopt', 'Loop delay p99, scan'], rows);
}

/** `--row replace` or `--row adopt` runs one table. */
export function run(runner: Runner): Report {
  const { row } = runner.settings;
  const tables = Object.entries({ replace: replacements, adopt: adoptions }).filter(
    ([name]) => name === (row ?? name),
  );
  return { markdown: tables.map(([, measure]) => measure(runner)).join('\n\n') };
}
