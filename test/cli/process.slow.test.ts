import test from 'ava';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, watch } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/children.ts';
import { slowTest } from '../support/run-size.ts';
import { collect, MIB, openStore, temporaryDirectory } from '../support/stores.ts';
import {
  assertFailure,
  commandLine,
  ESCAPED,
  HOSTILE,
  inShell,
  launch,
  MAIN,
  onTerminal,
  prepare,
  shardkeep,
} from './shell.ts';

const COMMANDS = 'info verify recover compact backup put get import export query tail'.split(' ');

/** Far more of everything than a pipe holds. */
function prepareLarge(t) {
  return prepare(t, async (store) => {
    const lines = Array.from({ length: 40 }, () => 'x'.repeat(50_000));
    await (await store.collection('c')).insertMany(lines);
    const log = await store.log('l');
    await Promise.all(lines.map((line) => log.append(line)));
    return { key: await store.blocks.write(lines.join('\n')) };
  });
}

test('the help and the manual name every command and the same exit codes', async (t) => {
  const { code, text } = await shardkeep(t, ['--help']);
  const manual = readFileSync(join(ROOT, 'docs/command-line.md'), 'utf8');
  t.is(code, 0);
  for (const name of COMMANDS)
    t.true(text.includes(`\n  ${name} `) && manual.includes(`\`${name} <store>`), name);
  const codes = (source, pattern) => [...source.matchAll(pattern)].map(([, digit]) => digit).sort();
  t.deepEqual(codes(text, / (\d) {2}\w/g), codes(manual, /^\| +(\d) \|/gm));
  t.true(readFileSync(MAIN, 'utf8').startsWith('#!/usr/bin/env node\n'));
});

slowTest('a mistake in the arguments gets one line, and touches nothing', async (t) => {
  const directory = temporaryDirectory(t);
  const path = join(directory, 'store');
  for (const [args, pattern] of [
    [[], /Name a command: info/],
    [['verfy', path], /Did you mean verify\?/],
    [['info', path, `--${HOSTILE}\n`], /Unknown option '--a\\u001b/],
    [['put', path, '--key', 'k'], /need --keyspace/],
    [['query', path, 'c', '{age: 1}'], /filter must be JSON/],
    [['export', path, 'c', 'out.xlsx'], /Pass --format/],
  ]) {
    assertFailure(t, await shardkeep(t, args), 2, pattern);
  }
  t.like(JSON.parse((await shardkeep(t, ['--lock-timeout', 'soon', '--json'])).errors), {
    error: { code: 'INVALID_ARGUMENT' },
  });
  assertFailure(t, await inShell(t, `${commandLine(['put', path])} < ${directory}`), 7, /is a directory/);
  t.deepEqual(readdirSync(directory), []);
});

slowTest('a reader that leaves early is no failure, and output that cannot be written is', async (t) => {
  const { path, key } = await prepareLarge(t);
  const commands = [
    ['get', path, key],
    ['export', path, 'c'],
    ['query', path, 'c'],
    ['tail', path, 'l', '-n', '40'],
  ].map(commandLine);
  for (const result of await Promise.all(commands.map((line) => inShell(t, `${line} | head -c 5`))))
    t.like({ ...result, length: result.bytes.length }, { code: 0, errors: '', length: 5 });
  assertFailure(t, await inShell(t, `${commands[1]} > /dev/full`), 8, /standard output/);
});

slowTest('Ctrl-C ends a command whose reader or source has stalled, and stores nothing', async (t) => {
  const { path } = await prepareLarge(t);
  const interrupted = { signal: 'SIGINT', errors: 'shardkeep: ABORTED: Interrupted by SIGINT.\n' };
  const exporting = launch(t, process.execPath, [MAIN, 'export', path, 'c']);
  await once(exporting.child.stdout, 'data');
  exporting.child.stdout.pause();
  exporting.child.kill('SIGINT');
  await once(exporting.child, 'exit');
  exporting.child.stdout.resume();
  t.like(await exporting.ended, interrupted);

  for (const args of [
    ['import', path, 'new'],
    ['put', path],
  ]) {
    const { child, ended } = launch(t, process.execPath, [MAIN, ...args]);
    // The write ends only once the command has read most of it.
    await new Promise((resolve) => child.stdin.write(`"${'y'.repeat(1000)}"\n`.repeat(3000), resolve));
    child.kill('SIGINT');
    t.like(await ended, interrupted);
  }
  const store = await openStore(t, {}, path);
  t.deepEqual(
    (await store.list()).map(({ name }) => name),
    ['c', 'l'],
  );
  t.is((await collect(store.blocks.keys())).length, 1);
});

slowTest('bad input ends an import though its source stays open', async (t) => {
  const { child, ended } = launch(t, process.execPath, [MAIN, 'import', temporaryDirectory(t), 'c']);
  child.stdin.write('nonsense\n'.repeat(MIB / 8));
  assertFailure(t, await ended, 7, /line 1/);
});

test.serial('Ctrl-C on a terminal removes an unfinished backup', async (t) => {
  const { directory, path } = await prepare(t, async (store) => {
    await store.blocks.writeStream(Array(256).fill(Buffer.alloc(MIB, 1)));
  });
  const watcher = watch(directory);
  t.teardown(() => watcher.close());
  const backup = join(directory, 'backup');
  const { child, ended } = onTerminal(t, ['backup', path, backup]);
  await once(watcher, 'change');
  child.stdin.write('\x03');
  const { code, text } = await ended;
  t.regex(text, /shardkeep: ABORTED: Interrupted by SIGINT\.\r\n$/);
  t.is(code, 130);
  t.false(existsSync(backup));
});

test('a terminal gets progress bars, and no control character that was stored', async (t) => {
  const { path, key } = await prepare(t, async (store) => {
    await (await store.collection('c')).insert(HOSTILE);
    await (await store.keyspace('k', { values: 'utf8' })).put('k', `${HOSTILE}\n`);
    // On its own, 0x9b is no UTF-8, and is an escape to a terminal in an 8-bit mode.
    return { key: await store.blocks.write(Buffer.concat([Buffer.from(`${HOSTILE}\n\t`), Buffer.of(0x9b)])) };
  });
  const [block, value, dump, binary, verify, put] = await Promise.all(
    [
      ['get', path, key],
      ['get', path, '-k', 'k', 'k'],
      ['export', path, 'c'],
      ['export', path, 'c', '--format', 'binary'],
      ['verify', path],
      ['put', path],
    ].map((args) => onTerminal(t, args).ended),
  );
  t.deepEqual(block.bytes, Buffer.from(`${ESCAPED}\r\n\t\ufffd\r\n`));
  t.is(value.text, `${ESCAPED}\r\n`);
  t.true(dump.text.includes(ESCAPED));
  t.deepEqual(JSON.parse(dump.text), [HOSTILE]);
  t.like([binary, put, verify], [{ code: 2 }, { code: 2 }, { code: 0 }]);
  t.regex(verify.text, /Verifying \[=+\] 100%[^]*found no damage\.\r\n$/);
});
