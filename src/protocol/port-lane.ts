import type { MessagePort } from 'node:worker_threads';
import { allocateTransferable } from './frame.js';
import type { Lane, LaneListener } from './lane.js';

/** A frame's bytes followed by its attachments, or a comlink message. */
type Parcel = ArrayBuffer[] | { call: unknown };

/** A lane between two threads. */
export class PortLane implements Lane {
  readonly #port: MessagePort;

  constructor(port: MessagePort) {
    this.#port = port;
  }

  listen(listener: LaneListener): void {
    this.#port.on('message', (parcel: Parcel) => {
      if (Array.isArray(parcel)) listener.frame(Buffer.from(parcel[0]), parcel.slice(1));
      else listener.call(parcel.call);
    });
    this.#port.on('close', () => listener.close());
  }

  sendFrame(bytes: Buffer, attachments: ArrayBuffer[]): void {
    const copy = allocateTransferable(bytes.length);
    copy.set(bytes);
    const parcel = [copy.buffer, ...attachments];
    this.#port.postMessage(parcel, parcel);
  }

  sendCall(message: unknown, transfer: readonly ArrayBuffer[]): void {
    this.#port.postMessage({ call: message }, transfer);
  }

  setWaiting(waiting: boolean): void {
    if (waiting) this.#port.ref();
    else this.#port.unref();
  }
}
