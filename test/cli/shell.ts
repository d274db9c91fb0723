import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { open } from 'shardkeep';
import { ROOT } from '../support/children.ts';
import { temporaryDirectory } from '../support/stores.ts';

export const MAIN = join(ROOT, 'dist/cli/main.js');
/** Sets the window's title, clears the screen by a C1 control, and turns the text around. */
export const HOSTILE = 'a\x1b]0;title\x07\u009b2J\x7f\u202eb\r';
export const ESCAPED = String.raw`a\u001b]0;title\u0007\u009b2J\u007f\u202eb\r`;

export function launch(t, command, args, cwd) {
  const child = spawn(command, args, { cwd, env: { ...process.env, TERM: 'xterm', SHELL: '/bin/sh' } });
  const [output, errors] = [[], []];
  child.stdout.on('data', (part) => output.push(part));
  child.stderr.on('data', (part) => errors.push(part));
  // A command that fails need not read its input.
  child.stdin.on('error', () => {});
  t.teardown(() => child.kill('SIGKILL'));
  const ended = once(child, 'close').then(([code, signal]) => {
    const bytes = Buffer.concat(output);
    return { code, signal, bytes, text: String(bytes), errors: String(Buffer.concat(errors)) };
  });
  return { child, ended };
}

export function shardkeep(t, args, input = '') {
  const { child, ended } = launch(t, process.execPath, [MAIN, ...args]);
  child.stdin.end(input);
  return ended;
}

export function commandLine(args) {
  return [process.execPath, MAIN, ...args].map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(' ');
}

export function inShell(t, script, cwd) {
  return launch(t, 'bash', ['-o', 'pipefail', '-c', script], cwd).ended;
}

/** Both outputs go to one pseudo-terminal, and come back as `text`. */
export function onTerminal(t, args) {
  return launch(t, 'script', ['--quiet', '--return', '--command', `exec ${commandLine(args)}`, '/dev/null']);
}

export function parseLines(text) {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

/** A closed store, with what `fill` returns. */
export async function prepare(t, fill) {
  const directory = temporaryDirectory(t);
  const path = join(directory, 'store');
  const store = await open(path);
  try {
    return { directory, path, ...(await fill(store)) };
  } finally {
    await store.close();
  }
}

/** The command has printed no result, and one line that starts with the error's code. */
export function assertFailure(t, { code, text, errors }, exitCode, pattern) {
  t.regex(errors, /^shardkeep: [A-Z_]+: .+\n$/);
  t.regex(errors, pattern);
  t.deepEqual({ code, text }, { code: exitCode, text: '' });
}
