import type { Test } from '../../protocol/records/filter.js';
import { flatten, negate, type Combination } from './combinations.js';
import { compileFilter, type Filter } from './compile-filter.js';
import type { FieldHints } from './field-paths.js';
import { callSynchronous } from './synchronous.js';

/** It lets nothing more pass than a `Filter`, and is there for an editor to complete. */
type FilterHints<Item> = FieldHints<Item, unknown> & {
  readonly [Name in '$and' | '$or' | '$nor']?: readonly FilterHints<Item>[];
};

/** A predicate is the caller's closure, so it runs on the caller's thread, a page at a time. */
export type Condition<Item> = Filter | (Filter & FilterHints<Item>) | ((item: Item) => boolean) | Query<Item>;

/** Conditions, combined. `where` makes one. */
export class Query<Item> {
  /** @internal */
  readonly combination: Combination;

  /** @internal */
  constructor(combination: Combination) {
    this.combination = combination;
  }

  /** Matches what both match. If the item's type is not known yet, it comes from the call that takes the query. */
  and<Known extends Item = Item>(other: Condition<Known>): Query<Known>;
  /** Matches what both match. */
  and(other: Condition<Item>): Query<Item>;
  and(other: Condition<Item>): Query<Item> {
    return new Query({ is: 'and', left: this.combination, right: toCombination(other) });
  }

  /** Matches what either matches. If the item's type is not known yet, it comes from the call that takes the query. */
  or<Known extends Item = Item>(other: Condition<Known>): Query<Known>;
  /** Matches what either matches. */
  or(other: Condition<Item>): Query<Item>;
  or(other: Condition<Item>): Query<Item> {
    return new Query({ is: 'or', left: this.combination, right: toCombination(other) });
  }

  /** Matches everything else. */
  not(): Query<Item> {
    return new Query(negate(this.combination));
  }
}

/** Starts a query from a filter or a predicate. A bad filter throws at once. */
export function where<Item>(condition: Condition<Item>): Query<Item> {
  return new Query(toCombination(condition));
}

function toCombination<Item>(condition: Condition<Item>): Combination {
  return condition instanceof Query ? condition.combination : { is: 'test', test: toTest(condition) };
}

export function toTest<Item>(condition: Condition<Item>): Test {
  if (condition instanceof Query) return flatten(condition.combination);
  if (typeof condition !== 'function') return compileFilter(condition);
  return {
    is: 'predicate',
    accepts: (item) => callSynchronous('A predicate', condition, item),
    source: condition,
  };
}
