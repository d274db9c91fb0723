/** The results of a search. Each iteration runs the search again. */
export interface Cursor<Value> extends AsyncIterable<Value> {
  /** Runs the search, and holds all its results in memory at once. */
  toArray(): Promise<Value[]>;
}

/** `prepare` runs at once, so that its arguments are captured. If it throws, the cursor's use does. */
export function makeCursor<Row, Value>(
  prepare: () => () => AsyncIterable<Row[]>,
  convert: (row: Row) => Value,
): Cursor<Value> {
  let batches: () => AsyncIterable<Row[]>;
  try {
    batches = prepare();
  } catch (error) {
    batches = () => {
      throw error;
    };
  }
  return new BatchCursor(batches, convert);
}

/** An object literal with these methods would cost a look-up a tenth of its time. */
class BatchCursor<Row, Value> implements Cursor<Value> {
  readonly #batches: () => AsyncIterable<Row[]>;
  readonly #convert: (row: Row) => Value;

  constructor(batches: () => AsyncIterable<Row[]>, convert: (row: Row) => Value) {
    this.#batches = batches;
    this.#convert = convert;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Value> {
    for await (const batch of this.#batches()) yield* batch.map(this.#convert);
  }

  /** It works apart from its cursor too. */
  readonly toArray = async (): Promise<Value[]> => {
    const values: Value[] = [];
    for await (const batch of this.#batches()) for (const row of batch) values.push(this.#convert(row));
    return values;
  };
}
