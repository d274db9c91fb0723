// Numbers and tables for people.
import { escapeLine } from './escapes.js';

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatBytes(bytes: number): string {
  const power = Math.max(
    0,
    UNITS.findLastIndex((_unit, index) => bytes >= 1024 ** index),
  );
  return `${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)} ${UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** An empty line, the heading and the rows, or nothing if there are no rows. */
export function table(heading: readonly string[], rows: readonly (readonly string[])[]): string[] {
  if (rows.length === 0) return [];
  const cells = [heading, ...rows].map((row) => row.map(escapeLine));
  const widths = heading.map((_title, column) =>
    cells.reduce((width, row) => Math.max(width, row[column].length), 0),
  );
  const align = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column])).join('  ');
  return ['', ...cells.map((row) => align(row).trimEnd())];
}
