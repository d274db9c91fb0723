// What the compiler knows of an item's field paths. None of this exists at run time.

/** A path does not go into these. */
export type Leaf =
  | string
  | number
  | bigint
  | boolean
  | null
  | undefined
  | Date
  | Uint8Array
  | ReadonlyMap<unknown, unknown>
  | ReadonlySet<unknown>;

/** A type may refer to itself, so its paths are spelt out only so far. Each element stands for a level. */
type StrictDepth = [0, 0, 0, 0, 0];

/** A filter's path may go into each element of an array. An update's must name one. */
type Elements = 'each' | 'one';

type PathsOf<Value, Depth, Into extends Elements> = unknown extends Value
  ? string
  : Value extends Leaf
    ? never
    : Depth extends [unknown, ...infer Rest]
      ? Value extends readonly (infer Element)[]
        ? Below<number, Element, Rest, Into> | (Into extends 'each' ? InEach<Element, Depth> : never)
        : { [Name in keyof Value]-?: Below<Name, Value[Name], Rest, Into> }[keyof Value]
      : string;

type Below<Name, Value, Depth, Into extends Elements> = Name extends string | number
  ? `${Name}` | `${Name}.${PathsOf<Value, Depth, Into> & string}`
  : never;

type InEach<Element, Depth> = Element extends readonly unknown[] ? never : PathsOf<Element, Depth, 'each'>;

/** The dotted paths of an item, such as `'address.city'`. Below five levels any name passes. */
export type FieldPath<Item> = PathsOf<Item, StrictDepth, 'each'> & string;

/** Those paths that lead to one place. */
export type UpdatePath<Item> = PathsOf<Item, StrictDepth, 'one'> & string;

/** Keeps the compiler from taking a path for evidence of what the item is. Its own `NoInfer` needs version 5.4. */
type Uninferred<Item> = [Item][Item extends unknown ? 0 : never];

/** The objects that a path goes on into from a field of this type. */
type Inside<Value> = Exclude<
  Value extends readonly (infer Element)[] ? Element : Value,
  Leaf | readonly unknown[]
>;

/**
 * Every program pays for the hints as it compiles, and types that refer to each other multiply their paths.
 * So the third level is only of objects that lead no further, and there are no patterns.
 */
type HintedPath<Item> = FirstLevel<Inside<Uninferred<Item>>> & string;

type FirstLevel<Value, Name = Names<Value>> = Name extends string
  ? Name | `${Name}.${SecondLevel<Inside<FieldIn<Value, Name>>>}`
  : never;
type SecondLevel<Value, Name = Names<Value>> = Name extends string
  ? Name | `${Name}.${ThirdLevel<Inside<FieldIn<Value, Name>>>}`
  : never;
type ThirdLevel<Value> = [Inside<Value[keyof Value]>] extends [never] ? Names<Value> : never;

type FieldIn<Value, Name> = Value extends unknown ? Value[Name & keyof Value] : never;
type Names<Value> = Value extends object
  ? string extends keyof Value
    ? never
    : keyof Value & string
  : never;

/** Any string. An editor offers the item's paths. */
export type PathHint<Item> = HintedPath<Item> | (string & Record<never, never>);

/** For a union with an open type, which lets any field pass. An editor offers these. */
export type FieldHints<Item, Value> = Readonly<Partial<Record<HintedPath<Item>, Value>>>;

/** The type at a path. */
export type ValueAt<Value, Path> = unknown extends Value
  ? unknown
  : Path extends `${infer Name}.${infer Rest}`
    ? ValueAt<FieldOf<Value, Name>, Rest>
    : FieldOf<Value, Path>;

type FieldOf<Value, Name> = Value extends Leaf
  ? never
  : string extends Name
    ? AnyFieldOf<Value>
    : Value extends readonly (infer Element)[]
      ? Name extends `${number}`
        ? Element
        : ValueAt<Element, Name>
      : Name extends keyof Value
        ? Value[Name]
        : Name extends `${infer Key extends number}`
          ? Value[Key & keyof Value]
          : never;

/** A name that may be any string may also have dots in it, and so lead deeper. */
type AnyFieldOf<Value> = string extends keyof Value
  ? Value[keyof Value] extends Leaf
    ? Value[keyof Value]
    : unknown
  : unknown;

/** An item with only these field paths. If they are not known until run time, it is typed as the whole item. */
export type Projection<Item, Field extends string> = string extends Field
  ? Item
  : unknown extends Item
    ? Item
    : Item extends Leaf
      ? undefined
      : Item extends readonly (infer Element)[]
        ? ([Extract<Field, `${number}`>] extends [never]
            ? Projection<Element, Field | After<Field, number>>
            : Element)[]
        : {
            [Name in keyof Item as Name & First<Field>]: Name extends Field
              ? Item[Name]
              : Projection<Item[Name], After<Field, Name>>;
          };

type First<Field> = Field extends `${infer Name}.${string}` ? Name : Field;
type After<Field, Name> = Field extends `${Name & (string | number)}.${infer Rest}` ? Rest : never;

/** Options that pick these fields. */
export interface Picking<Field> {
  /** Each item has only these field paths. */
  fields: readonly Field[];
}
