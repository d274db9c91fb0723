export interface LaneListener {
  /** `bytes` and `attachments` now belong to the listener. */
  frame(bytes: Buffer, attachments: ArrayBuffer[]): void;
  call(message: unknown): void;
  /** The other end is gone. */
  close(): void;
}

/**
 * One end of the link between the facade and a shard. Frames and calls arrive in the one order in
 * which they were sent, which is what keeps reads and publishes consistent across shards.
 */
export interface Lane {
  listen(listener: LaneListener): void;
  /** Copies `bytes` and transfers `attachments`. */
  sendFrame(bytes: Buffer, attachments: ArrayBuffer[]): void;
  sendCall(message: unknown, transfer: readonly ArrayBuffer[]): void;
  /** Whether this end awaits an answer. Only then does it keep its thread alive. */
  setWaiting(waiting: boolean): void;
}
