import { number } from './format.ts';

export interface Panel {
  title: string;
  /** For each row, the rate of each store. */
  rows: Record<string, Record<string, number>>;
}

const COLOURS: Record<string, string> = { shardkeep: '#1a6fd4', 'bare disk': '#dde1e6' };
const PEER_COLOUR = '#98a2ae';
const PANEL_WIDTH = 440;
const LABEL_WIDTH = 105;
const BAR_WIDTH = 240;
const LINE = 17;
const MARGIN = 20;

/** Panels side by side. Each row is scaled to its own fastest store. */
export function barChart(panels: Panel[]): string {
  const lines = Math.max(
    ...panels.flatMap(({ rows }) => Object.values(rows).map((rates) => Object.keys(rates).length)),
  );
  const rowHeight = (lines + 2) * LINE;
  const width = panels.length * PANEL_WIDTH + MARGIN;
  const height = Object.keys(panels[0].rows).length * rowHeight + 3 * MARGIN;
  const shapes = panels.flatMap(({ title, rows }, column) => {
    const x = MARGIN + column * PANEL_WIDTH;
    const drawn = Object.entries(rows).flatMap(([name, rates], row) =>
      drawRow(name, rates, x, 3 * MARGIN + row * rowHeight),
    );
    return [`<text x="${x}" y="${1.5 * MARGIN}" font-size="16" font-weight="bold">${title}</text>`, ...drawn];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}

function drawRow(name: string, rates: Record<string, number>, x: number, top: number): string[] {
  const fastest = Math.max(...Object.values(rates));
  const bars = Object.entries(rates).flatMap(([store, rate], line) => {
    const y = top + (line + 1) * LINE;
    const length = Math.max(1, Math.round((rate / fastest) * BAR_WIDTH));
    return [
      `<text x="${x}" y="${y}">${store}</text>`,
      `<rect x="${x + LABEL_WIDTH}" y="${y - 11}" width="${length}" height="13" fill="${COLOURS[store] ?? PEER_COLOUR}"/>`,
      `<text x="${x + LABEL_WIDTH + length + 6}" y="${y}">${number(rate)}</text>`,
    ];
  });
  return [`<text x="${x}" y="${top}" font-weight="bold">${name}</text>`, ...bars];
}
