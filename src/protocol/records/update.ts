import { ByteReader, Malformed } from '../byte-reader.js';
import { ByteWriter } from '../byte-writer.js';
import { decodeValue, encodeValue } from './codec.js';
import type { Test } from './filter.js';
import type { Path } from './paths.js';
import { encodePlain } from './plain-encoder.js';
import type { SortField } from './sorting.js';
import { decodeTest, encodeTest, readPath, writePath } from './test-codec.js';

/** A step is sent as its operator's place in this list, its path and its operand. */
export const OPERATORS = [
  '$set',
  '$unset',
  '$inc',
  '$min',
  '$max',
  '$push',
  '$addToSet',
  '$pull',
  '$setOnInsert',
] as const;

export type Operator = (typeof OPERATORS)[number];

export interface Push {
  values: unknown[];
  /** From the end if it is negative. `null` appends. */
  position: number | null;
  /** A field with no path is the element itself. */
  sort: SortField[];
  /** How many elements stay: the first ones, or if it is negative the last ones. */
  slice: number | null;
}

/** What one operator does to one field. No two steps of an update have a path in common, or one within another. */
export type Step = { path: Path } & (
  | { is: '$set' | '$setOnInsert' | '$unset' | '$min' | '$max'; operand: unknown }
  | { is: '$inc'; operand: number | bigint }
  | { is: '$push'; operand: Push }
  | { is: '$addToSet'; operand: unknown[] }
  /** An array passes the test if it has an element that is to go. */
  | { is: '$pull'; operand: Test }
);

const NO_OPERAND = Buffer.alloc(0);
const scratch = new ByteWriter();

/** Throws a `Refusal` for an operand that cannot be stored. */
export function encodeUpdate(steps: readonly Step[]): Buffer {
  // A getter of the caller's may make another update meanwhile, so these come before anything is written.
  const operands = steps.map(({ is, operand }) => {
    if (is === '$pull') return encodeTest(operand);
    return operand === undefined ? NO_OPERAND : (encodePlain(operand) ?? encodeValue(operand));
  });
  scratch.reset();
  for (const [index, { is, path }] of steps.entries()) {
    scratch.u8(OPERATORS.indexOf(is));
    writePath(scratch, path);
    scratch.bytes(operands[index]);
  }
  return scratch.take();
}

export function decodeUpdate(update: Buffer): Step[] {
  const steps: Step[] = [];
  for (const reader = new ByteReader(update); !reader.done;) {
    const [is, path, bytes] = [OPERATORS.at(reader.u8()), readPath(reader), reader.bytes()];
    if (is === undefined || path.length === 0) throw new Malformed('an update has an impossible step');
    const operand = is === '$pull' ? decodeTest(bytes) : bytes.length === 0 ? undefined : decodeValue(bytes);
    steps.push({ is, path, operand } as Step);
  }
  return steps;
}
