// Filters and updates in which a misspelt path or a wrong operand does not compile.
import type { Filter, TypeName } from './compile-filter.js';
import type { FieldPath, Leaf, UpdatePath, ValueAt } from './field-paths.js';

type ElementOf<Value> = Value extends readonly (infer Element)[] ? Element : never;

/** Numbers and BigInts compare by value, and a range need not end at one of a field's own choices. */
type Bound<Value> = unknown extends Value
  ? unknown
  : Value extends number | bigint
    ? number | bigint
    : Value extends string
      ? string
      : NonNullable<Value>;

/** `Operand`, if the field may hold a `Kind`. */
type IfAny<Value, Kind, Operand> = unknown extends Value ? Operand : Value extends Kind ? Operand : never;

type Equal<Value> =
  | Value
  | IfAny<Value, number | bigint, number extends Value ? bigint : bigint extends Value ? number : never>
  | null;
type Sought<Value> = Equal<Value> | IfAny<Value, string, RegExp>;

/** `Tested` is the field's value, or for an array also an element. */
interface Comparisons<Value, Tested = Value | ElementOf<Value>> {
  /** Equal to this. `null` also matches a missing field. */
  $eq?: Equal<Tested>;
  /** Not equal to this. */
  $ne?: Equal<Tested>;
  /** Equal to one of these. */
  $in?: readonly Sought<Tested>[];
  /** Equal to none of these. */
  $nin?: readonly Sought<Tested>[];
  /** Greater than this. */
  $gt?: Bound<Tested>;
  /** At least this. */
  $gte?: Bound<Tested>;
  /** Less than this. */
  $lt?: Bound<Tested>;
  /** At most this. */
  $lte?: Bound<Tested>;
  /** Whether the field is there. */
  $exists?: boolean | 0 | 1;
  /** Of this kind, or of one of these. */
  $type?: TypeName | readonly TypeName[];
  /** A divisor and a remainder. */
  $mod?: IfAny<Tested, number, readonly [number, number]>;
  /** A string that matches this pattern. */
  $regex?: IfAny<Tested, string, string | RegExp>;
  /** The flags of `$regex`. */
  $options?: IfAny<Tested, string, string>;
  /** An array with all of these. */
  $all?: readonly Sought<Tested>[];
  /** An array of this length. */
  $size?: IfAny<Value, readonly unknown[], number>;
  /** An array with one element that passes all of this. */
  $elemMatch?: unknown extends Value
    ? Filter
    : Value extends readonly (infer Element)[]
      ? StrictFilter<Element>
      : never;
  /** Fails this. */
  $not?: Comparisons<Value> | IfAny<Tested, string, RegExp>;
}

type Combinations<Item> = { readonly [Name in '$and' | '$or' | '$nor']?: readonly StrictFilter<Item>[] };

type FieldTest<Value> = Sought<Value | ElementOf<Value>> | Comparisons<Value>;

/** A filter that has only the item's paths, each with operands of its type. */
export type StrictFilter<Item> =
  string extends FieldPath<Item>
    ? Filter
    : Combinations<Item> &
        ([Item] extends [Leaf | readonly unknown[]] ? Readonly<Comparisons<Item>> : unknown) & {
          readonly [Path in FieldPath<Item>]?: FieldTest<ValueAt<Item, Path>>;
        };

/** Those such as `tags.${number}`. They make index signatures, to which `?` would add `undefined`. */
type Patterns<Path extends string> = Path extends unknown
  ? Partial<Record<Path, undefined>> extends Record<Path, undefined>
    ? Path
    : never
  : never;

/** A sort that has only the item's paths. */
export type StrictSort<Item> = Readonly<
  Partial<Record<Exclude<FieldPath<Item>, Patterns<FieldPath<Item>>>, 1 | -1>> &
    Record<Patterns<FieldPath<Item>>, 1 | -1>
>;

interface Each<Element> {
  /** The elements to add. */
  $each: readonly Element[];
}

interface PushModifiers<Element> extends Each<Element> {
  /** Where they go. From the end if it is negative. */
  $position?: number;
  /** Sorts the array afterwards: by its elements, or by their fields. */
  $sort?: 1 | -1 | StrictSort<Element>;
  /** Keeps only this many of the first elements, or if it is negative of the last. */
  $slice?: number;
}

/** What each operator takes for a field of this type. */
interface Operands<Value, Element = unknown extends Value ? unknown : ElementOf<Value>> {
  set: Value;
  unset: undefined extends Value ? true | 1 | '' : never;
  inc: unknown extends Value
    ? number | bigint
    : IfAny<Value, number, number> | IfAny<Value, bigint, number | bigint>;
  bound: unknown extends Value ? unknown : NonNullable<Value>;
  push: IfAny<Value, readonly unknown[], Element | PushModifiers<Element>>;
  add: IfAny<Value, readonly unknown[], Element | Each<Element>>;
  pull: IfAny<Value, readonly unknown[], Sought<Element> | StrictFilter<Element>>;
}

type Changes<Item, Kind extends keyof Operands<unknown>> = {
  readonly [Path in UpdatePath<Item>]?: Operands<ValueAt<Item, Path>>[Kind];
};

/** The update operators. Each takes field paths with their operands. */
export interface UpdateOperators<
  Set,
  Unset = Set,
  Inc = Set,
  Bound = Set,
  Push = Set,
  Add = Set,
  Pull = Set,
> {
  /** Sets each field. */
  $set?: Set;
  /** Sets each field, but only in the item that an upsert inserts. */
  $setOnInsert?: Set;
  /** Removes each field. */
  $unset?: Unset;
  /** Adds to each number or BigInt. A missing one counts as 0. */
  $inc?: Inc;
  /** Sets each field that is missing or greater. */
  $min?: Bound;
  /** Sets each field that is missing or less. */
  $max?: Bound;
  /** Appends to each array. It takes `$each`, with `$position`, `$sort` and `$slice`. */
  $push?: Push;
  /** Appends to each array what it lacks. It takes `$each`. */
  $addToSet?: Add;
  /** Removes from each array the elements that equal a value or pass a filter. */
  $pull?: Pull;
}

/** Update operators that have only the item's paths, each with an operand that keeps its type. */
export type StrictUpdate<Item> = UpdateOperators<
  Changes<Item, 'set'>,
  Changes<Item, 'unset'>,
  Changes<Item, 'inc'>,
  Changes<Item, 'bound'>,
  Changes<Item, 'push'>,
  Changes<Item, 'add'>,
  Changes<Item, 'pull'>
>;
