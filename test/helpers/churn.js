// Runs connections that end in every way through both roles, and prints what the process held before and after.
// It is a program of its own, so that nothing else's descriptors, timers and memory are counted.
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect, createServer as listen } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient, createServer } from "sealed-tunnel";

const BULK = Buffer.alloc(100_000);
const quiet = (socket) => socket.on("error", () => {});
const end = (socket) => socket.end();
const reset = (socket) => socket.resetAndDestroy();
const onEnd = (act) => (socket) => socket.on("end", () => act(socket));
const onData = (act) => (socket) => socket.once("data", () => act(socket));
const ENDINGS = [
  end,
  reset,
  (socket) => socket.destroy(),
  (socket) => socket.end(BULK),
  (socket) => socket.write(BULK, () => socket.destroyed || reset(socket)),
  (socket) => socket.end(() => socket.destroyed || reset(socket)),
];
const REACTIONS = [...ENDINGS, onEnd(end), onEnd(reset), onData(reset)];

async function serve(onConnection) {
  const server = listen({ allowHalfOpen: true }, (socket) => onConnection(quiet(socket).resume()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

let turn = 0;
const target = await serve((socket) => {
  REACTIONS[turn++ % REACTIONS.length](socket);
  socket.on("end", () => setImmediate(() => socket.end()));
});
const key = Buffer.alloc(32, 1);
const forward = [`127.0.0.1:${target}`, "dead=unix:/nonexistent"];
const server = await createServer({
  key,
  listen: "127.0.0.1:0",
  forward,
  allow: forward[0],
  allowReverse: "*",
});
const links = new Set();
const relay = await serve((near) => {
  const far = quiet(connect(server.address.port, "127.0.0.1").setNoDelay());
  links.add(near.setNoDelay());
  near.pipe(far).pipe(near);
  near.on("close", () => links.delete(near) && far.destroy());
});
const { promise: reversePort, resolve } = withResolvers();
const client = await createClient({
  key,
  remote: `127.0.0.1:${relay}`,
  listen: [0, `0=${forward[0]}`, "0=dead", "0=unknown"],
  socks: 0,
  reverse: `0=${forward[0]}`,
  logger: {
    debug() {},
    warn() {},
    error: console.error,
    info: ({ port }, message) => message === "reverse port open" && resolve(port),
  },
});
const [plain, chosen, dead, unknown, socks] = client.addresses.map(({ port }) => port);
const WAYS = [plain, plain, chosen, dead, unknown, socks, await reversePort];
const endings = {};
const statuses = () => [client, server].map((role) => role.status());

function withResolvers() {
  const result = {};
  result.promise = new Promise((done) => (result.resolve = done));
  return result;
}

async function visit(index) {
  const port = WAYS[index % WAYS.length];
  // Many source addresses, so that ports in TIME_WAIT do not run out.
  const socket = quiet(
    connect({ port, host: "127.0.0.1", localAddress: `127.0.0.${2 + (index % 50)}`, allowHalfOpen: true }),
  );
  socket.resume().on("connect", () => {
    if (port === socks) socket.write(`CONNECT ${forward[0]} HTTP/1.1\r\n${index % 4 === 0 ? "" : "\r\n"}`);
    setTimeout(() => socket.destroyed || ENDINGS[index % ENDINGS.length](socket), index % 5);
  });
  const ending = await new Promise((done) => socket.on("close", (failed) => done(failed ? "reset" : "end")));
  endings[ending] = (endings[ending] ?? 0) + 1;
}

async function churn(count) {
  let next = 0;
  async function worker() {
    while (next < count) {
      if (next % 500 === 250) for (const link of links) link.destroy();
      await visit(next++);
    }
  }
  await Promise.all(Array.from({ length: 20 }, worker));

  const busy = () => statuses().some(({ peers, bufferedBytes }) => peers[0].streams > 1 || bufferedBytes > 0);
  for (let tries = 0; tries < 500 && busy(); tries++) await sleep(20);
  // On a busy machine even loopback can look long enough for a lane, which closes once it has been idle for 20 s.
  const hasLanes = () => statuses().some(({ peers }) => peers[0].lanes > 0);
  for (let tries = 0; tries < 1500 && hasLanes(); tries++) await sleep(20);
  await sleep(1500); // Longer than any linger.
  // The client asks again now and then for the target that the server lacks, and checks the link after each answer.
  // Those timers are gone within a second, and a leaked one is in every sample.
  const samples = [];
  for (; samples.length < 6; await sleep(300)) samples.push(await sample());
  return samples.reduce((least, next) => (next.timers < least.timers ? next : least));
}

async function sample() {
  // Each side's liveness check is a timer only between its ticks, so take the most that is seen.
  let timers = 0;
  for (let look = 0; look < 5; look++) {
    await sleep(7);
    timers = Math.max(timers, process.getActiveResourcesInfo().filter((name) => name === "Timeout").length);
  }
  globalThis.gc();
  return {
    descriptors: readdirSync("/proc/self/fd").length,
    timers,
    streams: statuses().map(({ peers }) => peers[0].streams),
    buffered: statuses().map(({ bufferedBytes }) => bufferedBytes),
    heapMib: process.memoryUsage().heapUsed / 2 ** 20,
  };
}

const before = await churn(1500);
const after = await churn(Number(process.argv[2]));
process.stdout.write(JSON.stringify({ before, after, endings }), () => process.exit());
