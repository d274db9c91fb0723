// What `import` and `export` share.
import { basename } from 'node:path';
import { Option, type Command } from 'commander';

export const SAVED_FORMATS = ['json', 'ndjson', 'binary', 'csv', 'tsv', 'ejson'];

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
/** How the library's messages name an option with its value, and without. */
const WITH_VALUE = new RegExp(
  String.raw`\{ (format|path|encoding|delimiter|decimal|dateOrder|types|missing|headerLine|columns|quotes): (${STRING}|\d+|false|\[${STRING}(?:,${STRING})*\]|\{${STRING}:"\w+"\}) \}`,
  'g',
);
const BY_NAME = /^The option (\w+) is for/;

/** `columns` says what that option means to the command. */
export function addTableOptions(command: Command, columns: string): Command {
  return command
    .option('--columns <names>', `CSV: ${columns}, separated by commas`, (text) =>
      text.split(',').map((name) => name.trim()),
    )
    .option('--delimiter <character>', 'CSV: such as ";" or tab', (text) =>
      ['tab', '\\t'].includes(text) ? '\t' : text,
    )
    .addOption(
      new Option('--decimal <mark>', 'CSV: by default "," beside semicolons, and else "."').choices([
        '.',
        ',',
      ]),
    );
}

/** Such as `.csv` or `.csv.gz`, in lower case. */
export function extensionOf(path: string): string {
  return /(?<=.)(\.[^.]*)?\.gz$|(?<=.)\.[^.]*$/.exec(basename(path).toLowerCase())?.[0] ?? '';
}

/** Names the options in a message of the library as one would type them. */
export function withFlags(message: string): string {
  return message
    .replace(BY_NAME, (_all, name: string) => `${flagOf(name)} is for`)
    .replace(WITH_VALUE, (all, name: string, json: string) => {
      try {
        return json === 'false' ? flagOf(name) : `${flagOf(name)} ${forShell(argumentOf(JSON.parse(json)))}`;
      } catch {
        // A name or a path of the user's only looks like one.
        return all;
      }
    });
}

function flagOf(name: string): string {
  if (['nested', 'trim', 'quotes'].includes(name)) return `--no-${name}`;
  return name === 'types' ? '--type' : `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

function argumentOf(value: unknown): string {
  if (Array.isArray(value)) return value.join();
  return typeof value === 'object'
    ? Object.entries(value as object)[0].join(':')
    : (value as string | number).toString();
}

function forShell(text: string): string {
  return /^\w[\w.,:/-]*$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
