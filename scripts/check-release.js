// Runs the earlier release against this build, each as server and as client, over a link that gets cut.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { buildRelease, RELEASE } from "./build-release.js";
import { runChecks } from "./lib/checks.js";
import { inProject } from "./lib/project.js";
import {
  assertHalfClose,
  assertReset,
  assertSame,
  connectThrough,
  dial,
  MIB,
  readAll,
  serve,
} from "./lib/traffic.js";
import { startRole } from "./lib/tunnel.js";

const BULK = 16 * MIB;

/** Passes links on to `port`. `cutAfter` cuts them all once that many more bytes have passed. */
async function cuttingRelay(port) {
  const sockets = [];
  let untilCut = Number.POSITIVE_INFINITY;
  const cut = () => {
    untilCut = Number.POSITIVE_INFINITY;
    for (const socket of sockets.splice(0)) socket.destroy();
  };
  const relay = await serve((near) => {
    const far = dial(port);
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) {
      sockets.push(socket);
      socket.on("data", ({ length }) => {
        untilCut -= length;
        if (untilCut <= 0) cut();
      });
    }
  });
  const cutAfter = (bytes) => {
    untilCut = bytes;
  };
  return { port: relay.port, cut, cutAfter };
}

async function freePort() {
  const holder = await serve();
  await new Promise((closed) => holder.close(closed));
  return holder.port;
}

async function checksOf(name, serverFolder, clientFolder) {
  const build = (folder) => ({ command: [process.execPath, join(folder, "bin/tunnel.js")] });
  const target = await serve();
  const address = `127.0.0.1:${target.port}`;
  const reversePort = await freePort();
  const serverArgs = ["--listen", "127.0.0.1:0", "--forward", address, "--allow-reverse", reversePort];
  const server = await startRole(build(serverFolder), ["server", ...serverArgs]);
  const relay = await cuttingRelay(server.port);
  const ways = ["--listen", 0, "--reverse", `${reversePort}=${address}`];
  const client = await startRole(build(clientFolder), [
    "client",
    "--remote",
    `127.0.0.1:${relay.port}`,
    ...ways,
  ]);
  await client.logged("reverse port open");

  let links = 1;
  const resumed = async () => assert.equal((await client.logged("link up", ++links)).resumed, true);
  async function bulk(ends) {
    relay.cutAfter(BULK / 2);
    const sent = ends.map(() => randomBytes(BULK));
    for (const [index, end] of ends.entries()) end.end(sent[index]);
    const received = await Promise.all(ends.map(readAll));
    assertSame(received[0], sent[1]);
    assertSame(received[1], sent[0]);
    await resumed();
  }
  const cutAndResume = () => {
    relay.cut();
    return resumed();
  };

  const checks = {};
  for (const [way, port] of Object.entries({ forward: client.port, "reverse forward": reversePort })) {
    const open = () => connectThrough(port, target);
    checks[`${name}, ${way}: bulk data goes both ways across a cut`] = async () => bulk(await open());
    checks[`${name}, ${way}: a half-close outlives a cut`] = async () =>
      assertHalfClose(await open(), cutAndResume);
    checks[`${name}, ${way}: a reset stays a reset`] = async () => assertReset(await open());
  }
  checks[`${name}: both drain, and exit 0`] = async () => {
    for (const role of [client, server]) {
      role.kill();
      assert.equal(await role.exited, 0);
    }
  };
  return checks;
}

const [old, current] = [buildRelease(), inProject()];
await runChecks({
  ...(await checksOf(`${RELEASE} as server`, old, current)),
  ...(await checksOf(`${RELEASE} as client`, current, old)),
});
