// Files that people try to load, and that would otherwise be refused for their first odd byte.

/** Each pattern is matched against the first bytes, read as Latin-1. */
/* eslint-disable no-control-regex */
const FOREIGN_FILES: [RegExp, string][] = [
  [/^PK\x03\x04/, 'a zip archive, such as an .xlsx or .ods workbook. Unpack it, or save the sheet as CSV'],
  [/^\xd0\xcf\x11\xe0/, 'an Office file, such as an .xls workbook. Save the sheet as CSV'],
  [/^\x1f\x8b/, 'compressed with gzip twice. Decompress it once'],
  [/^BZh\d1AY/, 'compressed with bzip2. Decompress it, since only gzip is read'],
  [/^\xfd7zXZ/, 'compressed with xz. Decompress it, since only gzip is read'],
  [/^\x28\xb5\x2f\xfd/, 'compressed with zstd. Decompress it, since only gzip is read'],
  [/^(7z\xbc\xaf|Rar!\x1a|.{257}ustar {0,2}\0)/s, 'an archive. Unpack it'],
  [/^SQLite format 3\0/, 'a SQLite database. Export a table as CSV or JSON'],
  [/^PAR1\x15/, 'a Parquet file. Export it as CSV or JSON'],
  [/^%PDF-\d/, 'a PDF document'],
  [/^\{\\rtf/, 'rich text. Save it as plain text'],
  [
    /^(..\0\0[\x01-\x13]_id\0|\x6d\xe2\x99\x81)/s,
    'BSON, as mongodump writes it. Use mongoexport or bsondump',
  ],
  [
    /^(\xff\xfe\0\0|\0\0\xfe\xff|[^\0]\0\0\0[^\0]\0\0\0|\0\0\0[^\0]\0\0\0[^\0])/,
    'UTF-32 text. Save it as UTF-8',
  ],
];
/* eslint-enable no-control-regex */

const FOREIGN_TEXTS: [RegExp, string][] = [
  [
    /^\s*<(\?xml|!doctype|html|table)\b/i,
    'XML or HTML, such as a web page that was saved in place of the data',
  ],
  [
    /^\s*((--|\/\*)[^\n]*\n\s*){0,50}(INSERT INTO \S+ (VALUES\b|\()|CREATE TABLE [^,\n]+\(|DROP TABLE IF EXISTS |PRAGMA foreign_keys=|BEGIN TRANSACTION;|SET statement_timeout =)/,
    'a dump of SQL statements. Export a table as CSV or JSON',
  ],
  [/^\s*```/, 'in a Markdown code fence. Remove the lines that start with ```'],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer. Fetch the file with git lfs pull'],
];

/** What the file is, and what to do about it. `text` is its start, decoded. */
export function describeForeign(start: Buffer, text: string): string | undefined {
  const bytes = start.toString('latin1', 0, 512);
  const found =
    FOREIGN_FILES.find(([form]) => form.test(bytes)) ?? FOREIGN_TEXTS.find(([form]) => form.test(text));
  return found?.[1];
}
