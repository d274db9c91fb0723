#!/usr/bin/env node
import { ShardkeepError } from '../index.js';
import { Exit, exitCodeOf, failureLine } from './failures.js';
import { Output, ReaderGone } from './output.js';
import { runProgram } from './program.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const args = process.argv.slice(2);
// A mistake in the other arguments is reported as JSON too, so this cannot wait for the parser.
const json = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json');
const interruption = new AbortController();
let received: NodeJS.Signals | undefined;

/** With the handlers gone, a second signal ends the process at once. */
function interrupt(signal: NodeJS.Signals): void {
  for (const name of SIGNALS) process.off(name, interrupt);
  received = signal;
  interruption.abort(new ShardkeepError('ABORTED', `Interrupted by ${signal}.`));
}

function fail(error: unknown): void {
  if (error instanceof ReaderGone) return;

  const isInterrupted = received !== undefined && error instanceof ShardkeepError && error.code === 'ABORTED';
  process.exitCode = exitCodeOf(error);
  process.stderr.write(failureLine(isInterrupted ? interruption.signal.reason : error, json), () => {
    // A shell leaves its loop or script only if the command has ended by the signal itself.
    if (isInterrupted) process.kill(process.pid, received);
    // The store is closed, but input that is still awaited would keep the process alive.
    else process.exit();
  });
}

for (const name of SIGNALS) process.on(name, interrupt);
process.stderr.on('error', () => {
  // There is nowhere left to say so. The exit code still tells how the command went.
});
process.on('uncaughtException', (error) => {
  process.stderr.write(failureLine(error, json), () => process.exit(Exit.Failed));
});

const { signal } = interruption;
await runProgram(args, new Output(process.stdout, json, signal), signal).catch(fail);
