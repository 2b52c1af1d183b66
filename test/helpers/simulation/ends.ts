import { loadCipher } from "../../../src/crypto/backend.js";
import { Backoff } from "../../../src/protocol/backoff.js";
import { ServerHandshake } from "../../../src/protocol/handshake/server-handshake.js";
import { Budget } from "../../../src/protocol/memory/budget.js";
import { Reconnector } from "../../../src/protocol/reconnector.js";
import { SessionTable } from "../../../src/protocol/session-table.js";
import { SimulatedClock } from "./clock.js";
import { connection } from "./network.js";

// The real protocol of both sides, with no socket and no sleep.

export const KEY = Buffer.alloc(32, 7);
export const nativeOrWasm = await loadCipher("auto");
const HANDSHAKE_TIMEOUT = 10_000;

export function context(
  clock,
  { heartbeat = 15_000, budget = new Budget(1 << 29), rates = undefined, ...limits } = {},
) {
  return {
    clock,
    budget,
    heartbeat,
    rates,
    meter: { wireSent: 0, wireReceived: 0, payloadSent: 0, payloadReceived: 0 },
    limits: {
      initialCredit: 65_536,
      maxStreams: 100,
      resumeTimeout: 60_000,
      coverRate: 0,
      lanes: 0,
      ...limits,
    },
  };
}

export function serverEnd(
  own,
  onSession = (_mux) => {},
  { cipher = nativeOrWasm, maxSessions = 100, handOver = undefined } = {},
) {
  const refusals = [];
  const table = new SessionTable({
    context: () => own,
    maxSessions: () => maxSessions,
    onSession,
    onFull: () => {},
  });
  const handshake = new ServerHandshake({
    clock: own.clock,
    cipher,
    limits: () => ({ handshakeTimeout: HANDSHAKE_TIMEOUT, maxHandshakes: 100 }),
    handOver,
    onRefusal: (reason) => refusals.push(reason),
  });
  handshake.setKeys([{ key: KEY, table }]);
  return { handshake, table, refusals };
}

/** `connect()` gives the client's link of a new connection. */
export function clientEnd(own, connect, { dialLane = undefined, ...options } = {}) {
  const dial = (done) => own.clock.after(1, () => done(connect())).cancel;
  return new Reconnector({
    clock: own.clock,
    cipher: nativeOrWasm,
    credential: { key: KEY },
    chunkSize: 2048,
    handshakeTimeout: HANDSHAKE_TIMEOUT,
    context: own,
    backoff: new Backoff(() => 0.5),
    dialler: { dial, dialLane: dialLane ?? dial, onAccepted: () => {} },
    onSession: () => {},
    onAttemptFailed: () => {},
    ...options,
  });
}

/** A client and a server with a session. `shape` may adjust each new connection, and `links` lists them. */
export function linkedEnds({
  client = {},
  server = {},
  shape = (_link) => {},
  clock = new SimulatedClock(),
  ...options
} = {}) {
  const end = serverEnd(context(clock, server));
  const links = [];
  const connect = () => {
    const link = connection(clock);
    shape(link);
    links.push(link);
    end.handshake.admit(link.server);
    return link.client;
  };
  const reconnector = clientEnd(context(clock, client), connect, options);
  clock.run(5000, () => reconnector.mux !== undefined);
  return { clock, links, connect, ...end, client: reconnector.mux, server: end.table.sessions[0] };
}

/** Attaches a reader that keeps all that it is given. */
export function collect(stream) {
  const got = { pieces: [], ending: undefined, bytes: () => Buffer.concat(got.pieces) };
  stream.attach({
    deliver: (views) => got.pieces.push(Buffer.concat(views)) > 0,
    end: () => (got.ending = "end"),
    reset: (reason) => (got.ending = reason),
    resume: () => {},
  });
  return got;
}

/** Makes a side answer each stream with its own bytes. */
export function echo(mux) {
  mux.onStream = (stream) =>
    stream.attach({
      deliver(views) {
        stream.write(Buffer.concat(views));
        return true;
      },
      end: () => stream.end(),
      reset: () => {},
      resume: () => {},
    });
}

export const FORWARD = { kind: "forward", name: "" };
