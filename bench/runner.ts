import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export type Figures = Record<string, number>;

/** What every scenario is given, besides its own parameters. */
export interface Context {
  /** An empty directory. */
  path: string;
  seconds: number;
  /** The binary to run it on. By default, this process's. */
  node?: string;
}

export interface Report {
  markdown: string;
  /** By file name. */
  charts?: Record<string, string>;
}

export interface Settings {
  runs: number;
  seconds: number;
  directory: string;
  /** Limits a suite to one of its rows. */
  row?: string;
  /** Limits a suite to one store. */
  store?: string;
}

const CHILD = fileURLToPath(new URL('child.ts', import.meta.url));

export function runInChild(
  suite: string,
  scenario: string,
  parameters: Context,
  flags: string[] = [],
): Figures {
  const args = [...flags, '--expose-gc', '--import=tsx', CHILD, suite, scenario, JSON.stringify(parameters)];
  return JSON.parse(
    execFileSync(parameters.node ?? process.execPath, args, {
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'inherit'],
    }),
  );
}

/** Runs scenarios, each in a process of its own. */
export class Runner {
  readonly settings: Settings;
  readonly #suite: string;

  constructor(suite: string, settings: Settings) {
    this.#suite = suite;
    this.settings = settings;
  }

  /** Runs the cases in turn, round after round, so that a slow spell hits them all. `flags` are Node's. Returns each one's medians. */
  compare(scenario: string, cases: Record<string, object>, flags: string[] = []): Record<string, Figures> {
    const samples = new Map(Object.keys(cases).map((name) => [name, [] as Figures[]]));
    for (let run = 1; run <= this.settings.runs; run++) {
      for (const [name, parameters] of Object.entries(cases)) {
        const figures = this.#runOnce(scenario, parameters, flags);
        samples.get(name)?.push(figures);
        const rate = figures.perSecond === undefined ? '' : `: ${Math.round(figures.perSecond)}/s`;
        console.error(`${this.#suite} ${scenario}, ${name}, run ${run}${rate}`);
      }
    }
    return Object.fromEntries([...samples].map(([name, runs]) => [name, medians(runs)]));
  }

  #runOnce(scenario: string, parameters: object, flags: string[]): Figures {
    const { directory, seconds } = this.settings;
    const path = join(directory, `shardkeep-bench-${process.pid}`);
    mkdirSync(path, { recursive: true });
    try {
      return runInChild(this.#suite, scenario, { path, seconds, ...parameters }, flags);
    } finally {
      rmSync(path, { recursive: true, force: true });
      // The next store should not pay for this one's write-back and deletion.
      spawnSync('sync');
    }
  }
}

function medians(runs: Figures[]): Figures {
  const median = (name: string): number => {
    const sorted = runs.map((figures) => figures[name]).sort((a, b) => a - b);
    return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
  };
  return Object.fromEntries(Object.keys(runs[0]).map((name) => [name, median(name)]));
}
