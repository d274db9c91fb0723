export type { ExportOptions, FileTree, FileTreeOptions, MigrateOptions } from './file-tree.js';
export { itemId, ROOT, type ItemId, type ItemRef } from './ids.js';
export type { FileInformation, FileSize, FileSizeUnit, FileTime } from './information.js';
export { paths } from './paths.js';
export type { ExternalChange, ScanOptions, ScanReport } from './scan.js';
