import { ShardkeepError } from '../../protocol/errors.js';
import { applyUpdate } from '../../protocol/records/apply-update.js';
import { conjuncts, type Test } from '../../protocol/records/filter.js';
import { fieldKey } from '../../protocol/records/ordering.js';
import type { Path } from '../../protocol/records/paths.js';
import { encodeItem } from './items.js';
import { copyItem } from './schemas/copy-item.js';

/** The item that an upsert starts from, and the paths that it has from the condition. */
export interface Seed {
  record: Buffer;
  paths: Path[];
}

/** It has each value that the test requires a field to equal. Only an array equals several at once. */
export function seedOf(test: Test): Seed {
  const wanted = new Map<string, { path: Path; values: Map<string, unknown> }>();
  for (const { path, sole } of equalitiesOf(test)) {
    const field = wanted.get(path.join('.')) ?? { path, values: new Map<string, unknown>() };
    wanted.set(path.join('.'), field);
    field.values.set(fieldKey(sole), copyItem(sole));
  }
  const fields = [...wanted.values()].sort((a, b) => a.path.length - b.path.length);
  let item: unknown = {};
  for (const { path, values } of fields) {
    const all = [...values.values()];
    const operand = all.length === 1 ? all[0] : all;
    item = path.length === 0 ? operand : withField(item, path, operand);
  }
  return { record: encodeItem(item), paths: fields.map(({ path }) => path) };
}

function equalitiesOf(test: Test): (Test & { is: 'in' })[] {
  return conjuncts(test).flatMap((each) => {
    if (each.is === 'or' && each.tests.length === 1) return equalitiesOf(each.tests[0]);
    return each.is === 'in' && each.sole !== undefined ? [each] : [];
  });
}

function withField(item: unknown, path: Path, operand: unknown): unknown {
  try {
    return applyUpdate(item, [{ is: '$set', path, operand }]);
  } catch (cause) {
    const message = `An upsert cannot make an item from this filter, since ${path.join('.')} does not fit into what another of its fields must equal.`;
    throw new ShardkeepError('INVALID_ARGUMENT', message, { cause });
  }
}
