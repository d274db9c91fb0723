/** Copies ranges of one existing file, back to back, into another, and syncs it. */
export interface CopyJob {
  source: string;
  target: string;
  /** Pairs of position and length, in bytes. */
  ranges: number[];
  targetPosition: number;
  totalBytes: number;
}
