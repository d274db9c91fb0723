import { isUtf8 } from 'node:buffer';
import { Option, type Command } from 'commander';
import type { LogEntry, LogLocation } from '../../index.js';
import { formatLocation, logLocation, STORE_HELP, wholeNumber } from '../arguments.js';
import { requireName, withStore, type Context } from '../context.js';
import { hasCode } from '../failures.js';
import { beforeLastItems } from '../last-items.js';
import { formatJson } from '../typed-json.js';

interface Options {
  items: number;
  after?: LogLocation;
  follow?: true;
}

export function addTail(program: Command, context: Context): void {
  program
    .command('tail')
    .description('print the last items of a log, each after its location')
    .argument('<store>', STORE_HELP)
    .argument('<log>', 'its name')
    .option('-n, --items <count>', 'how many', wholeNumber, 10)
    .addOption(
      new Option('--after <location>', 'print all that follow this index:position+size instead')
        .argParser(logLocation)
        .conflicts('items'),
    )
    .option('-f, --follow', 'go on with each new item; the writer must open the store with shared: true')
    .action((path: string, name: string, options: Options) => {
      const { output, signal } = context;
      const follow = options.follow === true;
      return withStore(context, path, follow ? 'follow' : 'read', async (store) => {
        await requireName(store, 'log', name);
        const log = await store.log(name);
        const after = options.after ?? (await beforeLastItems(log, options.items, signal));
        const entries = log.entries({ after, follow, signal });
        await output.lines(entries, output.json ? asJson : asText, follow).catch((error: unknown) => {
          // A drop ends a follower, whether it comes during a wait or during a read.
          if (!follow || !hasCode(error, 'NOT_FOUND')) throw error;
        });
      });
    });
}

function asJson({ location, data }: LogEntry): string {
  return formatJson({ location, data: isUtf8(data) ? data.toString() : data });
}

/** The line end that many items carry would only be noise. */
function asText({ location, data }: LogEntry): string {
  return `${formatLocation(location)} ${isUtf8(data) ? data.toString().replace(/\r?\n$/, '') : formatJson(data)}`;
}
