import { WHOLE_BLOCK, type Span } from '../../protocol/blocks/queries.js';
import { checkFields, checkWholeNumber } from '../input.js';

/** Part of a block. A range that reaches past the block's end is cut to it. */
export interface ByteRange {
  /** Default 0. */
  start?: number;
  /** Exclusive. Default: the block's length. */
  end?: number;
}

export function toSpan({ start = 0, end = Infinity }: ByteRange): Span {
  checkWholeNumber('start', start, 0, WHOLE_BLOCK.end);
  return {
    start,
    end: checkWholeNumber('end', end === Infinity ? WHOLE_BLOCK.end : end, start, WHOLE_BLOCK.end),
  };
}

export function toRange(range: ByteRange | undefined): Span {
  return range === undefined ? WHOLE_BLOCK : toSpan(checkFields('range', range, ['start', 'end']));
}
