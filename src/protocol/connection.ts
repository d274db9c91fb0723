import type { Endpoint } from 'comlink';
import { FrameReader, FrameWriter } from './frame.js';
import type { Lane } from './lanes/lane.js';
import { KIB } from './limits.js';

/** A frame leaves early at this size, so the other thread works on it while the next is filled. */
const FULL_FRAME_BYTES = 256 * KIB;

export interface ConnectionOptions {
  /** Runs its argument once the messages that belong together have been written. */
  defer: (task: () => void) => unknown;
  onFrame: (frame: FrameReader) => void;
  onClose: (cause?: unknown) => void;
}

type CallListener = (event: { data: unknown }) => void;

/** Coalesces messages into frames, and gives comlink an endpoint that keeps its place among them. */
export class Connection {
  /** Write a whole message here, then call `send`. */
  readonly frame = new FrameWriter();
  readonly endpoint: Endpoint;
  /** Counts the frames that have left, so a writer can tell whether its message is still here. */
  framesSent = 0;
  readonly #lane: Lane;
  readonly #defer: ConnectionOptions['defer'];
  #items = 0;
  #scheduled = false;

  constructor(lane: Lane, { defer, onFrame, onClose }: ConnectionOptions) {
    this.#lane = lane;
    this.#defer = defer;
    const listeners = new Set<CallListener>();
    this.endpoint = {
      postMessage: (message: unknown, transfer: ArrayBuffer[] = []) => {
        this.flush();
        lane.sendCall(message, transfer);
      },
      addEventListener: (_type: string, listener: CallListener) => listeners.add(listener),
      removeEventListener: (_type: string, listener: CallListener) => listeners.delete(listener),
    };
    lane.listen({
      frame: (bytes, attachments, release) => {
        const frame = new FrameReader(bytes, attachments, release);
        onFrame(frame);
        frame.letGo();
      },
      call: (data) => listeners.forEach((listener) => listener({ data })),
      close: onClose,
    });
  }

  /** `items` is how many answers the message asks for, or is. */
  send(items = 1): void {
    this.#items += items;
    if (this.frame.totalBytes >= FULL_FRAME_BYTES) {
      this.flush();
    } else if (!this.#scheduled) {
      this.#scheduled = true;
      this.#defer(this.#flushScheduled);
    }
  }

  /** Sends the frame once it has this many items, so that the other thread works on them while more are written. */
  flushAt(items: number): void {
    if (this.#items >= items) this.flush();
  }

  /** A frame otherwise leaves only when the tick ends, which is after all that its promises' callers go on to do. */
  flush(): void {
    if (this.frame.length === 0) return;
    this.#lane.sendFrame(this.frame.view(), this.frame.attachments, this.#items);
    this.frame.reset();
    this.#items = 0;
    this.framesSent++;
  }

  readonly #flushScheduled = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
