import { Link } from "../../../src/protocol/link/link.js";
import { seeded } from "../random.js";
import { SimulatedClock } from "./clock.js";
import { clientEnd, context, serverEnd } from "./ends.js";
import { hangUp } from "./network.js";

// A small model of TCP under CUBIC, packet by packet, so that the window and the lanes meet slow start and loss.
// Times are in milliseconds, rates in bytes a millisecond, and windows in packets.

const PAYLOAD = 1448;
const HEADERS = 52;
const INITIAL_WINDOW = 10;
const MIN_TIMEOUT = 200;
const BETA = 0.7;

/** One direction of the path: a queue that drops at its tail, a delay, and random loss. */
class Way {
  #busyUntil = 0;
  #arrival = 0;

  constructor(clock, random, shape) {
    Object.assign(this, { clock, random }, shape);
  }

  carry(size, arrive, mayLose = true) {
    const now = this.clock.now();
    if (mayLose && (this.random.chance(this.loss) || this.#busyUntil - now > this.queue)) return;
    this.#busyUntil = Math.max(this.#busyUntil, now) + (size + HEADERS) / this.rate;
    const wander = (this.jitter * (1 + Math.sin(Math.floor(now / 20) ** 2))) / 2;
    this.#arrival = Math.max(this.#arrival + 1e-6, this.#busyUntil + this.latency + wander);
    this.clock.after(this.#arrival - now, arrive);
  }
}

/** One direction of a connection. Every packet is acknowledged, and one that a later one has overtaken is lost. */
class Flow {
  #waiting = [];
  #inFlight = [];
  #early = new Map();
  #written = 0;
  #expected = 0;
  #window = INITIAL_WINDOW;
  #threshold = Number.POSITIVE_INFINITY;
  #lastLoss = { at: Number.NEGATIVE_INFINITY, window: 0 };
  #roundTrip;
  #sentAt = 0;
  /** As of the latest packet sent. A window that is not used does not grow. */
  #mostInFlight = 0;
  #timer;

  constructor(clock, out, back, receiver) {
    Object.assign(this, { clock, out, back, receiver });
    this.#roundTrip = out.latency + back.latency;
  }

  write(bytes) {
    if (this.#inFlight.length === 0 && this.clock.now() - this.#sentAt > this.#roundTrip + MIN_TIMEOUT)
      this.#window = Math.min(this.#window, INITIAL_WINDOW);
    for (let at = 0; at < bytes.length; at += PAYLOAD)
      this.#waiting.push({ number: this.#written++, bytes: Buffer.from(bytes.subarray(at, at + PAYLOAD)) });
    this.#send();
    return true;
  }

  #send() {
    while (this.#waiting.length > 0 && this.#inFlight.length < Math.floor(this.#window)) {
      this.#sentAt = this.clock.now();
      const packet = { ...this.#waiting.shift(), sentAt: this.#sentAt };
      this.#mostInFlight = this.#inFlight.push(packet);
      this.out.carry(packet.bytes.length, () => this.#arrive(packet));
    }
    if (this.#inFlight.length > 0)
      this.#timer ??= this.clock.after(this.#roundTrip + MIN_TIMEOUT, this.#check);
  }

  #check = () => {
    this.#timer = undefined;
    const oldest = this.#inFlight[0];
    if (this.clock.now() - oldest?.sentAt >= 2 * this.#roundTrip + MIN_TIMEOUT)
      this.#lose(this.#inFlight.length);
    this.#send();
  };

  #arrive(packet) {
    this.back.carry(-HEADERS / 2, () => this.#acknowledge(packet), false);
    if (packet.number >= this.#expected) this.#early.set(packet.number, packet.bytes);
    const pieces = [];
    for (; this.#early.has(this.#expected); this.#early.delete(this.#expected++))
      pieces.push(this.#early.get(this.#expected));
    if (pieces.length > 0) this.receiver().receive(Buffer.concat(pieces));
  }

  #acknowledge(packet) {
    const index = this.#inFlight.indexOf(packet);
    if (index < 0) return;
    const used = this.#mostInFlight * 2 > this.#window;
    if (index > 0) this.#lose(index);
    this.#inFlight.shift();
    const sample = this.clock.now() - packet.sentAt;
    this.#roundTrip += (sample - this.#roundTrip) / 8;
    if (used && packet.sentAt > this.#lastLoss.at) this.#grow();
    this.#send();
  }

  #grow() {
    const { at, window } = this.#lastLoss;
    const seconds = (this.clock.now() - at) / 1000;
    const cubic = window + 0.4 * (seconds - Math.cbrt((window * (1 - BETA)) / 0.4)) ** 3;
    const step = this.#window < this.#threshold ? this.#window : Math.max(0.53, cubic - this.#window);
    this.#window += Math.min(1, step / this.#window);
  }

  #lose(count) {
    const lost = this.#inFlight.splice(0, count);
    this.#waiting.unshift(...lost);
    if (lost.at(-1).sentAt <= this.#lastLoss.at) return;
    this.#lastLoss = { at: this.clock.now(), window: this.#window };
    this.#window = this.#threshold = Math.max(2, this.#window * BETA);
  }
}

/** A client and a server with a session across such a path. `path.down.rate` and the like may be changed later. */
export function overTcp({
  megabits = 20,
  upMegabits = megabits,
  roundTrip = 50,
  loss = 0,
  jitter = 0,
  seed = 1,
  client = {},
  server = {},
} = {}) {
  const [clock, random] = [new SimulatedClock(), seeded(seed)];
  const [up, down] = [upMegabits, megabits].map(
    (each) => new Way(clock, random, { rate: each * 125, latency: roundTrip / 2, queue: 200, loss, jitter }),
  );
  const far = serverEnd(context(clock, { lanes: 16, ...server }));
  const links = [];
  function connect() {
    const ends = {};
    for (const [own, peer, out, back] of [
      ["client", "server", up, down],
      ["server", "client", down, up],
    ]) {
      const flow = new Flow(clock, out, back, () => ends[peer]);
      const close = () => out.carry(0, () => hangUp(ends[peer]), false);
      ends[own] = new Link({
        write: (bytes) => flow.write(bytes),
        end: close,
        destroy: close,
        pause() {},
        resume() {},
      });
    }
    links.push(ends);
    far.handshake.admit(ends.server);
    return ends.client;
  }
  const dial = (done) => clock.after(roundTrip, () => done(connect())).cancel;
  const dialler = { dial, dialLane: dial, onAccepted() {} };
  const near = clientEnd(context(clock, { lanes: 16, ...client }), connect, { dialler });
  clock.run(30_000, () => near.mux !== undefined);
  return { clock, links, client: near.mux, server: far.table.sessions[0], path: { up, down } };
}
