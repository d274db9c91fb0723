export type { ExportOptions, FileTree, FileTreeOptions, MigrateOptions } from './file-tree.js';
export { itemId, ROOT, type ItemRef } from './ids.js';
export { type ItemId } from '../../protocol/file-trees/ids.js';
export type { FileInformation, FileSize, FileSizeUnit, FileTime } from './information.js';
export { paths } from './paths.js';
export type { ScanOptions } from './file-tree.js';
export type { ExternalChange, ScanReport } from '../../protocol/link/file-trees.js';
