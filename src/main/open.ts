import type { OpenOptions } from '../protocol/open-options.js';
import type { RecoveryReport } from '../protocol/upkeep-api.js';
import { openLink, recoverClosed } from '../services/entry.js';
import { joinStore } from '../sharing/entry.js';
import { checkFields } from './input.js';
import { checkOptions } from './options.js';
import { Store } from './store.js';
import { checkPath } from './user-paths.js';

/** Opens the store in directory `path`, creating it and its parents. Replays the WALs after a crash. */
export async function open(path: string | URL, options: OpenOptions = {}): Promise<Store> {
  const [directory, checked] = [checkPath('path', path), checkOptions(options)];
  return new Store(await (checked.shared === true ? joinStore : openLink)(directory, checked));
}

/** Salvages a closed store that `open` refuses as CORRUPTED. Damaged files are set aside, not erased. */
export async function recover(
  path: string | URL,
  options: Pick<OpenOptions, 'lockTimeoutMs'> = {},
): Promise<RecoveryReport> {
  checkFields('options', options, ['lockTimeoutMs']);
  return recoverClosed(checkPath('path', path), checkOptions(options));
}
