import { encodeValue } from './codec.js';
import { kindOf } from './kinds.js';
import { isArrayIndex, type Path } from './paths.js';
import { encodePlain } from './plain-encoder.js';

/** The steps that lead on from one place of an item. */
interface Branches {
  /** Whether a path ends here, and so keeps all below. */
  isWhole: boolean;
  steps: Map<string, Branches>;
}

const NOTHING = Symbol('nothing');

/** The function gives the bytes of an item that has only these paths of another, each where it was. */
export function projectionOf(paths: readonly Path[]): (item: unknown) => Buffer {
  const root: Branches = { isWhole: false, steps: new Map() };
  for (const path of paths) {
    let place = root;
    for (const step of path) {
      const next = place.steps.get(step) ?? { isWhole: false, steps: new Map() };
      place.steps.set(step, next);
      place = next;
    }
    place.isWhole = true;
  }
  return (item) => {
    const kept = keep(item, [root]);
    const part = kept === NOTHING ? {} : kept;
    return encodePlain(part) ?? encodeValue(part);
  };
}

/** An element may be reached both by its number and by its fields, so a place may have several branches. */
function keep(value: unknown, branches: readonly Branches[]): unknown {
  if (branches.length === 0) return NOTHING;
  if (branches.some(({ isWhole }) => isWhole)) return value;
  if (Array.isArray(value)) return keepElements(value, branches);
  if (kindOf(value) !== 'object') return NOTHING;
  const entries: [string, unknown][] = [];
  for (const [field, part] of Object.entries(value as object)) {
    const kept = keep(part, follow(branches, field));
    if (kept !== NOTHING) entries.push([field, kept]);
  }
  return Object.fromEntries(entries);
}

function keepElements(array: unknown[], branches: readonly Branches[]): unknown[] {
  const steps = branches.map((each) => new Map([...each.steps].filter(([step]) => !isArrayIndex(step))));
  const inEach = steps.filter(({ size }) => size > 0).map((each) => ({ isWhole: false, steps: each }));
  return array
    .map((element, index) => {
      const picked = follow(branches, String(index));
      return keep(element, kindOf(element) === 'object' ? [...picked, ...inEach] : picked);
    })
    .filter((kept) => kept !== NOTHING);
}

function follow(branches: readonly Branches[], step: string): Branches[] {
  const found: Branches[] = [];
  for (const { steps } of branches) {
    const next = steps.get(step);
    if (next !== undefined) found.push(next);
  }
  return found;
}
