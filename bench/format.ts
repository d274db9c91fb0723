import { MIB } from './values.ts';

export function table(header: string[], rows: string[][]): string {
  const rule = header.map((_, column) => (column === 0 ? '---' : '---:'));
  return [header, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Three significant digits. */
export function number(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function ratio(value: number): string {
  return `${value.toFixed(2)}×`;
}

export function mebibytes(bytes: number): string {
  return `${number(bytes / MIB)} MiB`;
}

export function milliseconds(ms: number): string {
  return `${ms.toLocaleString('en-US', { maximumSignificantDigits: ms < 10 ? 2 : 3 })} ms`;
}

export function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}
