// Makes a huge allocation or an endless loop fail at once. Loading this patches the process, so only fuzz tests do.
import { ByteReader } from '../../src/protocol/byte-reader.ts';
import { ExtentCursor } from '../../src/workers/chunks/extent-cursor.ts';
import { PieceReader } from '../../src/workers/logs/piece-reader.ts';
import { EventQueue } from '../simulation/event-queue.ts';
import { SimulatedDisk } from '../simulation/simulated-disk.ts';
import { systemError } from '../simulation/volume.ts';
import { MIB } from '../support/stores.ts';

/** The simulated disk has no sparse files, so it gets a file-size limit instead. */
const MAX_FILE_BYTES = 2 * MIB;

let current;

function exceed(problem) {
  // The engine may catch the error, so it is noted too.
  current.breach ??= new Error(problem);
  throw current.breach;
}

function allocate(bytes) {
  if (current !== undefined && bytes > current.maxBytes) exceed(`${bytes} bytes were allocated at once`);
}

function step() {
  if (current !== undefined && ++current.steps > current.maxSteps)
    exceed(`over ${current.maxSteps} steps were taken`);
}

function before(owner, name, watch) {
  const original = owner[name];
  owner[name] = function (...args) {
    watch(...args);
    return original.apply(this, args);
  };
}

for (const name of ['alloc', 'allocUnsafe', 'allocUnsafeSlow']) before(Buffer, name, allocate);
for (const [name, unitBytes] of Object.entries({ ArrayBuffer: 1, Uint8Array: 1, Uint32Array: 4, Array: 8 })) {
  globalThis[name] = new Proxy(globalThis[name], {
    construct(target, args, newTarget) {
      allocate(unitBytes * Number(typeof args[0] === 'object' ? args[0]?.length : args[0]));
      return Reflect.construct(target, args, newTarget === globalThis[name] ? target : newTarget);
    },
  });
}

// A step is a field, an extent, an entry of a log's index, a read of the disk, or an event.
before(ByteReader.prototype, 'skip', step);
before(ExtentCursor.prototype, 'advance', step);
before(PieceReader.prototype, 'entry', step);
before(EventQueue.prototype, 'add', step);
for (const name of ['open', 'create']) {
  const original = SimulatedDisk.prototype[name];
  SimulatedDisk.prototype[name] = function (path) {
    const file = original.call(this, path);
    before(file, 'read', step);
    before(file, 'write', (_source, _offset, length, position) => {
      if (position + length > MAX_FILE_BYTES) throw systemError('EFBIG', path);
    });
    return file;
  };
}

/** Fails if `work` goes past a limit, whatever it makes of being stopped. One runs at a time. */
export async function withinBudget({ maxBytes, maxSteps }, work) {
  const budget = (current = { maxBytes, maxSteps, steps: 0 });
  const [outcome] = await Promise.allSettled([Promise.resolve().then(work)]);
  current = undefined;
  if (budget.breach !== undefined) throw budget.breach;
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}
