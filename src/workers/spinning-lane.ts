import { Patience } from '../protocol/lanes/patience.js';
import { ThreadLane, type LaneParts } from '../protocol/lanes/thread-lane.js';

/** Long enough for a caller to take an answer and ask again. */
const SPIN_MS = 0.05;
const SPINS_PER_CLOCK_READ = 32;

/** A shard's end of a lane. Having answered a lone caller, it spins briefly for the next request. */
export class SpinningLane extends ThreadLane {
  readonly #patience: Patience;
  readonly #needsBaton: boolean;
  #answeredLoneCaller = false;

  constructor(parts: LaneParts) {
    super(parts, 'shard');
    this.#patience = new Patience(parts.pollers === 'none' ? 0 : SPIN_MS);
    this.#needsBaton = parts.pollers === 'one';
  }

  protected onWritten(): void {
    this.signals.wake(this.peer);
    this.#answeredLoneCaller = this.signals.isLone(this.end);
    if (this.#answeredLoneCaller) this.schedulePoll();
  }

  protected onArrival(): void {
    this.#answeredLoneCaller = false;
  }

  protected onWoken(): void {
    this.drain();
    this.schedulePoll();
  }

  protected poll(): void {
    if (this.#answeredLoneCaller) this.#spin();
    if (this.incoming.readable) this.onWoken();
    else this.sleep();
  }

  #spin(): void {
    const { signals, incoming } = this;
    this.#answeredLoneCaller = false;
    const deadline = this.#patience.begin();
    if (deadline === 0 || (this.#needsBaton && !signals.takeBaton())) return;
    signals.setAsleep(this.end, false);
    const wanted = (): boolean => incoming.readable || signals.batonIsWanted;
    for (let spins = 1; !wanted(); spins++) {
      if (spins % SPINS_PER_CLOCK_READ === 0 && performance.now() >= deadline) break;
    }
    if (wanted()) this.#patience.succeeded();
    else this.#patience.failed();
    if (this.#needsBaton) signals.dropBaton();
  }
}
