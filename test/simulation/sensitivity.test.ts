import test from 'ava';
import { runHistory } from './history.ts';

const LOSS = /was lost|was split|is damaged|came back/;

const LIARS = {
  'WAL syncs': (kind, path) => kind === 'sync' && path.includes('/wal-'),
  'data file syncs': (kind, path) => kind === 'sync' && path.includes('/blocks-'),
  'log file syncs': (kind, path) => kind === 'sync' && path.includes('/log-'),
  'checkpoint syncs': (kind, path) => kind === 'sync' && path.includes('/checkpoint'),
  'directory syncs': (kind) => kind === 'syncDirectory',
};

for (const [syncs, ignoresSync] of Object.entries(LIARS)) {
  test.serial(`the simulator detects loss on a disk that ignores ${syncs}`, async (t) => {
    const startLying = (world) => {
      // The store is created honestly, so that what is detected is the loss of its contents.
      world.onStart = (process) => {
        process.ignoresSync = (kind, path) => world.model.blocks.length > 0 && ignoresSync(kind, path);
      };
    };
    const runHistories = async () => {
      for (let seed = 1; seed <= 10; seed++) await runHistory(seed, 20, startLying);
    };
    await t.throwsAsync(runHistories, { message: LOSS });
  });
}
