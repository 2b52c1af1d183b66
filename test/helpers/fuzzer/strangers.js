// The fuzzer's thread: strangers who begin a sound conversation with a listener, and spoil it at some step.
import { createCipheriv, createHash } from "node:crypto";
import { connect } from "node:net";
import { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls, createSecureContext } from "node:tls";
import { parentPort, workerData } from "node:worker_threads";
import { conversationWith, RECORDS, TLS } from "./conversations.js";

const FLOOD_PIECE = 64 * 1024;
const FLOOD_PIECES = 64;
/** The longest that a stranger waits for an answer, or for a flood to be taken, in milliseconds. */
const PATIENCE = 150;
const MAX_STALLED = 200;

const TLS_VERSIONS = ["TLSv1.2", "TLSv1.3"].map((maxVersion) => createSecureContext({ maxVersion, ca: [] }));

async function run({ targets, seed, strangers }) {
  const tally = { counts: {}, answered: {}, stalled: new Set() };
  let [visits, end] = [0, undefined];
  parentPort.once("message", (ms) => (end = performance.now() + ms));
  async function visitInTurn() {
    while (end === undefined) {
      const number = visits++;
      await visit(targets[number % targets.length], randomFrom(`${seed} ${number}`), tally);
    }
  }
  await Promise.all(Array.from({ length: strangers }, visitInTurn));
  const { counts, answered, stalled } = tally;
  while (stalled.size > 0 && performance.now() < end) await sleep(20);
  parentPort.postMessage({ counts, answered, stillOpen: stalled.size });
}

/** Each takes over at a step. `line.socket` is what the step would be written to, and `line.bare` the connection. */
const FAULTS = {
  async none(line, { send }) {
    line.socket.write(send);
    await line.answer();
  },
  async damage(line, { send }, { int, bytes }) {
    const at = int(0, send.length);
    line.socket.write(Buffer.concat([send.subarray(0, at), bytes(int(0, 3)), send.subarray(at + int(0, 3))]));
    await line.answer();
  },
  async drip(line, { send }) {
    for (const byte of send.subarray(0, 300)) await line.write(line.socket, Buffer.of(byte));
  },
  garbage(line, step, random) {
    line.socket.write(partOf(step, random));
    return line.flood(line.socket, random.bytes(FLOOD_PIECE));
  },
  flood(line, step, random) {
    line.socket.write(partOf(step, random));
    return line.flood(line.socket, repeat(random.pick(step.units ?? [step.send])));
  },
  /** Where there is no TLS, this is one more kind of garbage. */
  async beneathTls(line, _step, { pick, chance }) {
    if (line.socket !== line.bare && chance(0.3)) await line.write(line.socket, undefined);
    await line.flood(line.bare, repeat(pick([...RECORDS, Buffer.of(0)])));
  },
  stall: (line, step, random) => line.write(line.socket, partOf(step, random)),
  async end(line, step, random) {
    line.socket.end(partOf(step, random));
    await line.answer();
  },
  async reset(line, step, random) {
    await line.write(line.socket, partOf(step, random));
    line.bare.resetAndDestroy();
  },
};

const partOf = ({ send }, { int, pick }) => send.subarray(0, pick([0, int(0, send.length), send.length]));
const repeat = (unit) => Buffer.alloc(unit.length * Math.ceil(FLOOD_PIECE / unit.length), unit);

async function visit(target, random, { counts, answered, stalled }) {
  const steps = conversationWith(target, random);
  const [fault, faultAt] = [random.pick(Object.keys(FAULTS)), random.int(0, steps.length - 1)];
  const line = new Line(target.port);
  await line.event(line.bare, "connect", 5000);
  for (const step of steps.slice(0, faultAt)) {
    if (step === TLS) {
      await line.event(line.secure(random), "secureConnect", 1000);
    } else {
      line.socket.write(step.send);
      if (step.answer) await line.answer();
    }
  }
  const step = steps[faultAt] === TLS ? await line.partOfTlsHandshake(random) : steps[faultAt];
  if (!line.bare.destroyed && !line.bare.connecting) await FAULTS[fault](line, step, random);

  counts[target.kind] ??= {};
  counts[target.kind][fault] = (counts[target.kind][fault] ?? 0) + 1;
  if (line.bare.bytesRead > 0) answered[target.kind] = (answered[target.kind] ?? 0) + 1;
  if (fault === "stall" && stalled.size < MAX_STALLED && !line.bare.destroyed) {
    stalled.add(line.bare.on("close", () => stalled.delete(line.bare)));
  } else {
    line.bare.destroy();
  }
}

/** One stranger's connection. No wait on it fails, or lasts long. */
class Line {
  /** While this is set, it gets what TLS writes, in place of the connection. */
  #intercept;

  constructor(port) {
    this.bare = connect({ host: "127.0.0.1", port, noDelay: true });
    this.socket = this.bare.on("error", () => {}).resume();
  }

  /** TLS runs on a stream of its own, so that the connection beneath it can still be written to. */
  secure({ pick }) {
    const write = (bytes, _, done) => {
      if (this.#intercept) this.#intercept(Buffer.from(bytes));
      else this.bare.write(bytes, () => done());
    };
    const socket = new Duplex({ read() {}, write });
    this.bare.on("data", (bytes) => socket.push(bytes)).on("close", () => socket.destroy());
    const secureContext = pick(TLS_VERSIONS);
    this.socket = connectTls({ socket, secureContext, servername: "localhost", rejectUnauthorized: false });
    return this.socket.on("error", () => {}).resume();
  }

  /** Returns the client's first or second flight as a step, unsent. */
  async partOfTlsHandshake(random) {
    const first = random.chance(0.5);
    const flight = new Promise((resolve) => {
      const intercept = () => (this.#intercept = resolve);
      if (first) intercept();
      else this.bare.once("data", intercept);
    });
    this.secure(random);
    this.socket = this.bare;
    return { send: await Promise.race([flight, sleep(PATIENCE, RECORDS[0])]), units: RECORDS };
  }

  /** Resolves to whether `begin` called back before the connection closed or the time was up. */
  #wait(begin, ms = PATIENCE) {
    return new Promise((resolve) => {
      const finish = (result) => {
        clearTimeout(timer);
        this.bare.off("close", fail);
        resolve(result);
      };
      const fail = () => finish(false);
      const timer = setTimeout(fail, this.bare.destroyed ? 0 : ms);
      this.bare.on("close", fail);
      begin((error) => finish(!(error instanceof Error)));
    });
  }

  event(emitter, name, ms) {
    return this.#wait((done) => emitter.once(name, done), ms);
  }

  answer() {
    return this.event(this.socket, "data", PATIENCE / 3);
  }

  /** With no bytes, it ends that layer. */
  write(socket, bytes) {
    return this.#wait((done) => (bytes ? socket.write(bytes, done) : socket.end(done)));
  }

  async flood(socket, piece) {
    for (let count = 0; count < FLOOD_PIECES && (await this.write(socket, piece)); count++);
  }
}

/** Choices that depend only on the seed. */
function randomFrom(seed) {
  const stream = createCipheriv("aes-256-ctr", createHash("sha256").update(seed).digest(), Buffer.alloc(16));
  const bytes = (count) => stream.update(Buffer.alloc(count));
  const int = (min, max) => min + (bytes(4).readUInt32BE() % (max - min + 1));
  return {
    bytes,
    int,
    chance: (odds) => int(0, 999) < odds * 1000,
    pick: (items) => items[int(0, items.length - 1)],
  };
}

await run(workerData);
