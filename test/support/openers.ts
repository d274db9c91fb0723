// Processes that share a store with the test.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startScript } from './children.ts';

const openerScript = (options) => `
  import { createInterface } from 'node:readline';
  const store = await open(path, ${JSON.stringify({ shared: true, ...options })});
  // The TypeScript loader wraps functions in this.
  const __name = (named) => named;
  console.log('{}');
  for await (const line of createInterface(process.stdin)) {
    const [task, ...args] = JSON.parse(line);
    const outcome = await (async () => ({ value: await eval('(' + task + ')')(store, ...args) }))().catch(({ code, message }) => ({ code, message }));
    console.log(JSON.stringify(outcome));
  }
`;

/** Resolves once it has the store open. It ends by itself when its standard input does. */
export async function startOpener(t, path, options = {}, start = startScript) {
  const { child, exited, lines, awaitLines } = start(t, path, openerScript(options));
  let asked = 1;
  await awaitLines(asked);
  return {
    child,
    exited,
    /** Runs `task(store, ...args)` there, from its source, so it may use nothing around it. */
    async run(task, ...args) {
      const place = asked++;
      child.stdin.write(`${JSON.stringify([String(task), ...args])}\n`);
      await awaitLines(place + 1);
      const { value, code, message } = JSON.parse(lines[place]);
      if (message !== undefined) throw Object.assign(new Error(message), { code });
      return value;
    },
    kill() {
      child.kill('SIGKILL');
      return exited;
    },
    /** Resolves once none of its threads runs. */
    async stop() {
      child.kill('SIGSTOP');
      const tasks = `/proc/${child.pid}/task`;
      const isStopped = (id) => /\) T /.test(readFileSync(join(tasks, id, 'stat'), 'utf8'));
      if (existsSync(tasks)) await eventually(() => readdirSync(tasks).every(isStopped));
    },
  };
}

/** For a change that sends no event. */
export async function eventually(holds) {
  while (!(await holds())) await sleep(10);
}

export function socketsIn(path) {
  return readdirSync(path)
    .filter((name) => name.endsWith('.link'))
    .map((name) => join(path, name));
}
