import { SingleBar } from 'cli-progress';
import type { LongRunning } from '../index.js';
import type { Context } from './context.js';
import { formatBytes } from './text.js';

/** Shows a bar while `work` runs, if standard error is a terminal, and takes it away afterwards. */
export async function withProgress<Value>(
  { output, signal }: Context,
  label: string,
  work: (options: LongRunning) => Promise<Value>,
): Promise<Value> {
  if (output.json || !process.stderr.isTTY || process.env.TERM === 'dumb') return work({ signal });
  const bar = new SingleBar({
    format: `${label} [{bar}] {percentage}% {amount}`,
    stream: process.stderr,
    barsize: 30,
    clearOnComplete: true,
    // This cuts long lines, and changes no mode of the terminal that a killed process would leave behind.
    linewrap: true,
  });
  const onProgress: LongRunning['onProgress'] = ({ doneBytes, totalBytes }) => {
    const payload = { amount: `${formatBytes(doneBytes)} of ${formatBytes(totalBytes)}` };
    if (!bar.isActive) bar.start(totalBytes, doneBytes, payload);
    bar.setTotal(totalBytes);
    bar.update(doneBytes, payload);
  };
  try {
    return await work({ signal, onProgress });
  } finally {
    bar.stop();
  }
}
