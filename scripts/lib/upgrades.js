// Upgrades a server and a client three times each under load, with a cut link in between.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "./checks.js";
import { scratchFolder } from "./project.js";
import { cuttingRelay } from "./relay.js";
import { assertSame, dial, readAll, serveEcho } from "./traffic.js";
import { run, startRole } from "./tunnel.js";

const ROUNDS = 3;

/**
 * `replace(round)` puts another program at the path of `build`, and resolves to a check of a generation that was
 * started from it. A role in `fixed` runs that build, and is not upgraded. Resolves to the number of short connections, and the longest that one took in milliseconds.
 */
export async function upgradeUnderLoad({ env, ...rest }, replace, { scheme = "", fixed = {} } = {}) {
  const build = { ...rest, env: { ...env, XDG_RUNTIME_DIR: scratchFolder() } };
  const upgraded = ["server", "client"].filter((name) => !fixed[name]);
  const echo = await serveEcho();
  const target = `127.0.0.1:${echo.port}`;
  const rules = ["--forward", target, "--allow", target, "--allow-reverse", "0"];
  const server = await startRole(fixed.server ?? build, [
    "server",
    "--listen",
    `${scheme}127.0.0.1:0`,
    ...rules,
  ]);
  const cable = await cuttingRelay(server.port);
  const ports = ["--listen", 0, "--socks", 0, "--reverse", `0=${target}`];
  const client = await startRole(fixed.client ?? build, [
    "client",
    "--remote",
    `${scheme}127.0.0.1:${cable.port}`,
    ...ports,
  ]);
  const [proxy, reverse] = [await client.logged(/^listening/, 2), await client.logged(/^reverse port open/)];
  const ways = [() => dial(client.port), () => dial(reverse.port), () => throughSocks(proxy.port, echo.port)];

  let running = true;
  const tally = { connections: 0, longest: 0 };
  const idle = await Promise.all(ways.map(async (open) => greet(await open())));
  const load = Promise.all([
    ...ways.map(async (open) => transfer(await open(), () => running)),
    ...ways.map((open) => churn(open, tally, () => running)),
  ]);

  async function upgradeAll() {
    for (let round = 1; round <= ROUNDS; round++) {
      const check = await replace(round);
      for (const name of upgraded) {
        const printed = await run(build, ["upgrade", name]);
        const { generations } = JSON.parse(await run(build, ["status", name, "--json"]));
        check(generations.at(-1), printed);
        assert(generations[0].streams >= 2 * ways.length, "the first generation has its streams");
        // A session that has carried nothing yet would not resume.
        await sleep(300);
        cable.cut();
      }
    }
    await sleep(300);
    running = false;
  }
  await Promise.all([upgradeAll(), load]).finally(() => (running = false));

  for (const socket of idle) assertSame(await readAll(socket.end("still here")), Buffer.from("still here"));
  for (const name of upgraded) {
    const role = { client, server }[name];
    const ended = () => role.log.filter(({ msg, code }) => msg === "generation ended" && code === 0).length;
    await until(
      () => ended() === ROUNDS,
      () => `${ended()} of the ${name}'s earlier generations have ended`,
    );
    assert.deepEqual(JSON.parse(await run(build, ["status", name, "--json"])).refusals, {});
  }
  for (const role of [client, server]) {
    role.kill("SIGTERM");
    assert.equal(await role.exited, 0);
  }
  return tally;
}

async function throughSocks(proxyPort, port) {
  const socket = dial(proxyPort);
  socket.write(Buffer.of(5, 1, 0));
  await once(socket, "data");
  socket.write(Buffer.of(5, 1, 0, 1, 127, 0, 0, 1, port >> 8, port & 255));
  const [reply] = await once(socket, "data");
  assert.equal(reply[1], 0, "the proxy port refused a connection");
  return socket.pause();
}

async function greet(socket) {
  socket.write("!");
  await once(socket.resume(), "data");
  return socket.pause();
}

async function transfer(socket, isRunning) {
  const [sent, received] = [createHash("sha256"), createHash("sha256")];
  const ended = once(socket.on("data", (piece) => received.update(piece)).resume(), "end");
  const send = async () => {
    while (isRunning()) {
      const piece = randomBytes(32 * 1024);
      sent.update(piece);
      if (!socket.write(piece)) await once(socket, "drain");
      await sleep(15);
    }
    socket.end();
  };
  await Promise.all([ended, send()]);
  assert.equal(received.digest("hex"), sent.digest("hex"));
}

async function churn(open, tally, isRunning) {
  while (isRunning()) {
    const [message, began] = [randomBytes(100), performance.now()];
    assertSame(await readAll((await open()).end(message)), message);
    tally.connections++;
    tally.longest = Math.max(tally.longest, Math.round(performance.now() - began));
    await sleep(10);
  }
}
