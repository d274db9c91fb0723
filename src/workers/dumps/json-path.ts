// Finds the array inside a document: the one at a given path, or the one that the user may have meant.
import { excerpt, option } from '../../protocol/dump-formats.js';
import { JsonFault, newWalk, walkOn, type Walk } from './json-walk.js';

const MAX_SUGGESTIONS = 5;
const MAX_SUGGESTED_STEPS = 6;
/** An array of plain values is suggested only from this length on. */
const LONG_ARRAY = 100;

export interface Descent {
  target: string;
  walk: Walk;
  isFound: boolean;
  /** The paths of the first arrays that the document does have. */
  arrays: string[];
}

export function newDescent(target: string): Descent {
  return { target, walk: newWalk(), isFound: false, arrays: [] };
}

/** Walks on through a document, and stops before the array at the target, or as `walkOn` does. */
export function descend(
  descent: Descent,
  text: string,
  offset: number,
  isLast: boolean,
): { offset: number; isAtArray: boolean } {
  const { target, walk, arrays } = descent;
  const { path } = walk;
  const maxSteps = target.split('.').length;
  const isOutermost = (): boolean =>
    path.length <= MAX_SUGGESTED_STEPS &&
    path.every((step, at) => typeof step === 'string' || (at === 0 && step === 0));
  const stop = { isAtArray: false };
  const end = walkOn(walk, text, offset, isLast, (start) => {
    // Joining the steps also finds a field that has a dot in its name.
    stop.isAtArray = path.length <= maxSteps && path.join('.') === target;
    if (text[start] === '[' && arrays.length < MAX_SUGGESTIONS && isOutermost()) arrays.push(path.join('.'));
    return stop.isAtArray;
  });
  if (stop.isAtArray) {
    if (descent.isFound) throw new JsonFault(`the document has ${excerpt(target)} twice`, end);
    if (text[end] !== '[')
      throw new JsonFault(
        `the value at ${excerpt(target)} is not an array${suggest(descent, text, end)}`,
        end,
      );
    descent.isFound = true;
  } else if (walk.expecting === 'end' && !descent.isFound) {
    const others = arrays.includes('')
      ? 'The document is itself an array, which needs no path'
      : `It has ${arrays.length === 0 ? 'no arrays' : `arrays at ${arrays.map(excerpt).join(', ')}`}`;
    throw new JsonFault(`the document that ends here has nothing at ${excerpt(target)}. ${others}`, end - 1);
  }
  return { offset: end, isAtArray: stop.isAtArray };
}

function suggest({ target }: Descent, text: string, offset: number): string {
  const inner = mainArrayOf(text.slice(offset));
  return inner === undefined ? '' : `. Try ${option('path', `${target}.${inner}`)}`;
}

/** The path of the array that most of an object lies in, if there is one. The text may end anywhere. */
export function mainArrayOf(text: string): string | undefined {
  if (!text.startsWith('{')) return undefined;
  const walk = newWalk();
  const { path } = walk;
  const arrays: { path: string; values: number; length: number; hasContainers: boolean }[] = [];
  let values = 0;
  const count = (start: number): boolean => {
    values++;
    const depth = path.findIndex((step) => typeof step === 'number');
    if (depth < 0 && text[start] === '[')
      arrays.push({ path: path.join('.'), values: 0, length: 0, hasContainers: false });
    if (depth < 0) return false;
    const array = arrays[arrays.length - 1];
    array.values++;
    array.length = (path[depth] as number) + 1;
    array.hasContainers ||= '[{'.includes(text[start]);
    return false;
  };
  try {
    walkOn(walk, text, 0, false, count);
  } catch (error) {
    if (!(error instanceof JsonFault)) throw error;
  }
  const lists = arrays.filter(({ length, hasContainers }) => length >= (hasContainers ? 2 : LONG_ARRAY));
  const listed = lists.reduce((total, list) => total + list.values, 0);
  return 2 * listed < values ? undefined : lists.sort((a, b) => b.values - a.values).at(0)?.path;
}
