// A spreadsheet runs a cell that starts with one of these signs. An apostrophe before it makes it text.

/** Apostrophes that the text has itself get one more, so that taking one away is always right. */
const FORMULA = /^'*(\s*[=+\-@＝＋－＠]|[\t\r\n])/;
/** What programs write so that Excel keeps leading zeros. */
const TEXT_FORMULA = /^="([^"]*)"$/;

export function defuse(text: string): string {
  return FORMULA.test(text) ? `'${text}` : text;
}

/** The text that a cell stands for. */
export function restore(cell: string): string {
  if (cell.startsWith("'")) return FORMULA.test(cell) ? cell.slice(1) : cell;
  return cell.startsWith('="') ? cell.replace(TEXT_FORMULA, '$1') : cell;
}
