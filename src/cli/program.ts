import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { wholeNumber } from './arguments.js';
import { addExport } from './commands/export.js';
import { addGet } from './commands/get.js';
import { addImport } from './commands/import.js';
import { addInfo } from './commands/info.js';
import { addPut } from './commands/put.js';
import { addQuery } from './commands/query.js';
import { addTail } from './commands/tail.js';
import { addBackup, addCompact, addRecover, addVerify } from './commands/upkeep.js';
import type { Context } from './context.js';
import { EXIT_HELP, usage } from './failures.js';
import type { Output } from './output.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const COMMANDS = [
  ...[addInfo, addVerify, addRecover, addCompact, addBackup],
  ...[addPut, addGet, addImport, addExport, addQuery, addTail],
];

/** Parses the arguments and runs the command that they name. */
export async function runProgram(args: string[], output: Output, signal: AbortSignal): Promise<void> {
  let help = '';
  const collect = (text: string): void => void (help += text);
  const program = new Command('shardkeep')
    .description('Inspect, repair, fill and read a shardkeep store.')
    .version(version)
    .option('--json', 'print results and errors as JSON')
    .option(
      '--lock-timeout <ms>',
      'how long to wait for a store that is open elsewhere and not shared',
      wholeNumber,
      0,
    )
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeOut: collect, writeErr: collect })
    .addHelpText('after', EXIT_HELP)
    .exitOverride();
  const context: Context = {
    output,
    signal,
    get lockTimeoutMs() {
      return program.opts<{ lockTimeout: number }>().lockTimeout;
    },
  };
  for (const add of COMMANDS) add(program, context);

  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode !== 0) throw usage(`${describeMistake(error, program)} See shardkeep --help.`);
    await output.write(help);
  }
}

function describeMistake({ code, message }: CommanderError, { commands }: Command): string {
  if (code === 'commander.help') return `Name a command: ${commands.map((each) => each.name()).join(', ')}.`;
  const text = message.replace(/^error: /, '').replace(/\n\((Did you mean .*)\)$/, '. $1');
  return text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? '' : '.');
}
