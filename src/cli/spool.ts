import { randomBytes } from 'node:crypto';
import { open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemFailure } from './failures.js';
import { partsOf, type Input } from './input.js';
import { untilAborted } from './until-aborted.js';

/** Reads the input to its end, and gives `use` a copy that never keeps its reader waiting. */
export async function withSpooled<Result>(
  input: Input,
  signal: AbortSignal,
  use: (copy: Input) => Promise<Result>,
): Promise<Result> {
  const fail = (cause: unknown): never => {
    throw systemFailure(`keep the input in ${tmpdir()}, which TMPDIR chooses`, cause);
  };
  const path = join(tmpdir(), `shardkeep-${randomBytes(8).toString('hex')}.tmp`);
  const file = await open(path, 'wx+', 0o600).catch(fail);
  const fill = async (): Promise<void> => {
    for await (const part of partsOf(input)) await file.appendFile(part).catch(fail);
  };
  try {
    // Without a name, it goes with the process, however that ends.
    await unlink(path).catch(fail);
    await untilAborted(fill(), signal);
    return await use({ name: input.name, open: () => file.createReadStream({ start: 0, autoClose: false }) });
  } finally {
    await file.close();
  }
}
