import type { Engine } from '../../coordinator/engine/engine.js';
import type { Names } from '../../coordinator/names.js';
import type { FileTrees } from '../file-trees/file-trees.js';

/** What the calls that cover a whole store work on. */
export interface StoreParts {
  engine: Engine;
  names: Names;
  trees: FileTrees;
}
