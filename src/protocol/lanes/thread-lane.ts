import { setImmediate } from 'node:timers';
import type { MessagePort } from 'node:worker_threads';
import { ignore } from '../errors.js';
import { allocateTransferable } from '../frame.js';
import type { Lane, LaneListener } from './lane.js';
import { Ring } from './ring.js';
import { endOf, Signals } from './signals.js';

/** What one end of a lane is made from. */
export interface LaneParts {
  shard: number;
  port: MessagePort;
  incoming: SharedArrayBuffer;
  outgoing: SharedArrayBuffer;
  signals: SharedArrayBuffer;
  /** How many shards can poll at once without taking a core from the facade. */
  pollers: 'none' | 'one' | 'all';
}

/** A frame's bytes followed by its attachments, or a comlink message. */
type Parcel = ArrayBuffer[] | { call: unknown };

const NO_ATTACHMENTS: readonly ArrayBuffer[] = [];

/**
 * A lane between two threads. Frames go through a ring in shared memory; calls, frames with attachments
 * and frames that find the ring full go through the port. So nothing ever waits for room.
 * Two rules keep one order: the sender uses the ring only when the port is empty, and the receiver
 * empties the ring before it takes from the port.
 */
export abstract class ThreadLane implements Lane {
  protected readonly port: MessagePort;
  protected readonly signals: Signals;
  protected readonly incoming: Ring;
  protected readonly end: number;
  protected readonly peer: number;
  readonly #outgoing: Ring;
  #listener: LaneListener | undefined;
  #parcelsSent = 0;
  #awaitingWake = false;
  #closed = false;
  #pollIsScheduled = false;

  constructor(parts: LaneParts, side: 'facade' | 'shard') {
    this.port = parts.port;
    this.signals = new Signals(parts.signals);
    this.incoming = new Ring(parts.incoming);
    this.#outgoing = new Ring(parts.outgoing);
    this.end = endOf(parts.shard, side);
    this.peer = endOf(parts.shard, side === 'shard' ? 'facade' : 'shard');
    this.port.once('close', () => (this.#closed = true));
  }

  listen(listener: LaneListener): void {
    this.#listener = listener;
    this.port.on('message', (parcel: Parcel) => {
      this.drain();
      this.signals.countParcel(this.end);
      this.onArrival();
      if (Array.isArray(parcel)) listener.frame(Buffer.from(parcel[0]), parcel.slice(1), ignore);
      else listener.call(parcel.call);
    });
    const onClose = (): void => {
      this.drain();
      // The other end may have died holding the baton. And a wait that never ends would pin this lane's rings.
      this.signals.wakeSurvivors(this.end, this.peer);
      listener.close();
    };
    if (this.#closed) setImmediate(onClose);
    else this.port.once('close', onClose);
    this.sleep();
  }

  sendFrame(bytes: Buffer, attachments: ArrayBuffer[], items: number): void {
    const portIsEmpty = this.signals.parcelsTaken(this.peer) === this.#parcelsSent;
    if (attachments.length === 0 && portIsEmpty && this.#outgoing.write(bytes)) {
      this.onWritten(items);
      return;
    }
    const copy = allocateTransferable(bytes.length);
    copy.set(bytes);
    const parcel = [copy.buffer, ...attachments];
    this.#post(parcel, parcel);
  }

  sendCall(message: unknown, transfer: readonly ArrayBuffer[]): void {
    this.#post({ call: message }, transfer);
  }

  /** Gives up the rings, once the other end has gone. */
  detach(): void {
    this.incoming.detach();
    this.#outgoing.detach();
  }

  /** A frame is in the ring, and the other end may have to be woken. */
  protected abstract onWritten(items: number): void;

  protected abstract onArrival(): void;

  protected drain(): void {
    while (this.incoming.readable) {
      const { bytes, release } = this.incoming.read();
      this.onArrival();
      this.#listener?.frame(bytes, NO_ATTACHMENTS, release);
    }
  }

  /** Asks to be woken for the next frame. The event loop goes on meanwhile. */
  protected sleep(): void {
    if (this.#closed) return;
    this.signals.setAsleep(this.end, true);
    // The sender may have looked just before the flag was set.
    if (this.incoming.readable) this.signals.wake(this.end);
    if (this.#awaitingWake) return;
    this.#awaitingWake = true;
    void this.signals.awaitWake(this.end).then(() => {
      this.#awaitingWake = false;
      this.onWoken();
    });
  }

  protected abstract onWoken(): void;

  /** Calls `poll` in the next turn of the event loop, once however often it is asked. */
  protected schedulePoll(): void {
    if (!this.#pollIsScheduled) setImmediate(this.#pollNow);
    this.#pollIsScheduled = true;
  }

  protected abstract poll(): void;

  readonly #pollNow = (): void => {
    this.#pollIsScheduled = false;
    this.poll();
  };

  #post(parcel: Parcel, transfer: readonly ArrayBuffer[]): void {
    this.port.postMessage(parcel, transfer);
    this.#parcelsSent = (this.#parcelsSent + 1) | 0;
  }
}
