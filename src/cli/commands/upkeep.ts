import { existsSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { recover, ShardkeepError, type Problem, type RecoveryReport, type Store } from '../../index.js';
import { STORE_HELP } from '../arguments.js';
import { withStore, type Context } from '../context.js';
import { Exit } from '../failures.js';
import { aloneOrJoined } from '../joining.js';
import { pathForOwner } from '../owner-paths.js';
import { withProgress } from '../progress.js';
import { counted, formatBytes } from '../text.js';
import { untilAborted } from '../until-aborted.js';

export function addVerify(program: Command, context: Context): void {
  const verify = async (store: Store): Promise<void> => {
    const report = await withProgress(context, 'Verifying', (options) => store.verify(options));
    const { ok, checkedBytes, problems } = report;
    if (!ok) process.exitCode = Exit.Damaged;
    await context.output.report(report, [
      ...problems.map(describeProblem),
      `Checked ${formatBytes(checkedBytes)} and found ${ok ? 'no damage' : counted(problems.length, 'problem')}.`,
    ]);
  };
  program
    .command('verify')
    .description('check every checksum and index; change nothing')
    .argument('<store>', STORE_HELP)
    .action((path: string) => withStore(context, path, 'read', verify));
}

export function addRecover(program: Command, context: Context): void {
  program
    .command('recover')
    .description('salvage a damaged store, and list what is lost')
    .argument('<store>', STORE_HELP)
    .action(async (path: string) => {
      // It cannot be called off, but one that is cut short at any point can be repeated.
      const report = await untilAborted(salvage(context, path), context.signal);
      const { lost, quarantinedFiles } = report;
      if (lost.length > 0) process.exitCode = Exit.Lost;
      await context.output.report(report, [
        ...lost.map((problem) => `Lost: ${describeProblem(problem)}`),
        ...quarantinedFiles.map((file) => `Set aside: ${file}`),
        lost.length === 0 ? 'Recovered. Nothing was lost.' : 'Recovered, except for what is listed as lost.',
      ]);
    });
}

/** It tries for the lock even if there is a socket, since an owner that was killed may have left a store that does not open. */
function salvage(context: Context, path: string): Promise<RecoveryReport> {
  return aloneOrJoined(
    path,
    context.lockTimeoutMs,
    (lockTimeoutMs) => recover(path, { lockTimeoutMs }),
    () => withStore(context, path, 'join', (store) => store.recover()),
  );
}

export function addCompact(program: Command, context: Context): void {
  const compact = async ({ dataFiles, blocks, path }: Store, id: string | undefined): Promise<void> => {
    if (id !== undefined && (await dataFiles.byteSize(id)) === undefined)
      throw new ShardkeepError('NOT_FOUND', `${path} has no data file ${id}. shardkeep info lists them.`);
    const before = await blocks.byteSize();
    await withProgress(context, 'Compacting', (options) =>
      id === undefined ? dataFiles.compactAll(options) : dataFiles.compact(id, options),
    );
    const after = await blocks.byteSize();
    // Other openers may have freed blocks meanwhile.
    const reclaimedBytes = Math.max(0, before.freeBytes - after.freeBytes);
    await context.output.report({ reclaimedBytes, ...after }, [
      `Gave ${formatBytes(reclaimedBytes)} back to the disk.`,
    ]);
  };
  program
    .command('compact')
    .description('give the space of freed blocks back to the disk')
    .argument('<store>', STORE_HELP)
    .argument('[data-file]', 'the id of one data file, as info lists it (default: all)')
    .action((path: string, id: string | undefined) =>
      withStore(context, path, 'write', (store) => compact(store, id)),
    );
}

export function addBackup(program: Command, context: Context): void {
  const backUp = async (store: Store, directory: string): Promise<void> => {
    const isNew = !existsSync(directory);
    const target = pathForOwner(store, directory);
    if (target === undefined) throw new ShardkeepError('NOT_A_DIRECTORY', `${directory} is not a directory.`);
    try {
      await withProgress(context, 'Copying', (options) => store.backup(target, options));
    } catch (error) {
      // The store has emptied it. If anything else is in there, this fails and leaves it.
      if (isNew) await Promise.allSettled([rmdir(directory)]);
      throw error;
    }
    const destination = resolve(directory);
    await context.output.report({ destination }, [`Backed up to ${destination}.`]);
  };
  program
    .command('backup')
    .description('copy a store; the copy opens as a store')
    .argument('<store>', STORE_HELP)
    .argument('<destination>', 'a new or empty directory')
    .action((path: string, directory: string) =>
      withStore(context, path, 'read', (store) => backUp(store, directory)),
    );
}

function describeProblem({ file, message, key }: Problem): string {
  return [key, message.includes(file) ? undefined : file, message]
    .filter((part) => part !== undefined)
    .join(': ');
}
