import { LinkError } from "../../../src/protocol/errors.js";
import { Link } from "../../../src/protocol/link/link.js";

/** One direction of a connection. It keeps order, as TCP does, and nothing else. */
class Pipe {
  latency = 1;
  /** Bytes a millisecond. */
  rate = Number.POSITIVE_INFINITY;
  /** Called for each write, to change the rate. */
  vary = () => {};
  /** `{ rate, busyUntil }` of a queue that several pipes share, behind their own rates. */
  bottleneck = undefined;
  /** The size of the next read. */
  split = () => Number.POSITIVE_INFINITY;
  /** Whether the next write has to wait for room. */
  blocks = () => false;
  /** Called once, for the write that holds byte number `faultAt`. It returns what is carried instead. */
  fault = undefined;
  faultAt = Number.POSITIVE_INFINITY;
  /** Nothing that is written from now on arrives, and neither does the end. */
  dead = false;
  /** Nothing that is written from now on leaves before this time. */
  busyUntil = 0;
  sent = 0;
  #arrival = 0;

  constructor(clock, receiver) {
    this.clock = clock;
    this.receiver = receiver;
  }

  write(borrowed, done) {
    if (this.dead) return true;
    const offset = this.faultAt - this.sent;
    this.sent += borrowed.length;
    this.vary();
    const copy = Buffer.from(borrowed);
    const bytes = offset >= 0 && offset < copy.length ? this.fault(copy, offset) : copy;
    for (let at = 0; at < bytes.length; ) {
      const piece = bytes.subarray(at, at + this.split());
      at += piece.length;
      this.#carry(piece.length, () => {
        this.receiver().receive(piece);
        piece.fill(0xee); // A real socket reuses its read buffer.
      });
    }
    if (!this.blocks()) return true;
    this.clock.after(this.busyUntil - this.clock.now() + this.latency, done);
    return false;
  }

  close() {
    if (!this.dead) this.#carry(0, () => hangUp(this.receiver()));
    this.dead = true;
  }

  #carry(size, arrive) {
    const now = this.clock.now();
    this.busyUntil = Math.max(this.busyUntil, now) + size / this.rate;
    const { bottleneck } = this;
    if (bottleneck === undefined) {
      this.#arriveAfter(this.busyUntil, arrive);
      return;
    }
    this.clock.after(this.busyUntil - now, () => {
      bottleneck.busyUntil = Math.max(bottleneck.busyUntil, this.clock.now()) + size / bottleneck.rate;
      this.#arriveAfter(bottleneck.busyUntil, arrive);
    });
  }

  #arriveAfter(departure, arrive) {
    this.#arrival = Math.max(this.#arrival + 1e-6, departure + this.latency);
    this.clock.after(this.#arrival - this.clock.now(), arrive);
  }
}

export const hangUp = (link) => link.close(new LinkError("closed", "the connection ended"));

/** Two links, joined by the pipes `up` and `down`. */
export function connection(clock) {
  const up = new Pipe(clock, () => server);
  const down = new Pipe(clock, () => client);
  const [client, server] = [up, down].map(
    (pipe) =>
      new Link({
        write: (bytes, done) => pipe.write(bytes, done),
        end: () => pipe.close(),
        destroy: () => pipe.close(),
        pause: () => {},
        resume: () => {},
      }),
  );
  return { client, server, up, down };
}
