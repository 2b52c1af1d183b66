// Runs each earlier release against this build, each as server and as client, over a link that gets cut.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { buildRelease, RELEASES } from "./build-release.js";
import { runChecks, until } from "./lib/checks.js";
import { inProject } from "./lib/project.js";
import { cuttingRelay } from "./lib/relay.js";
import {
  assertHalfClose,
  assertReset,
  assertSame,
  connectThrough,
  freePort,
  MIB,
  readAll,
  serve,
} from "./lib/traffic.js";
import { startRole } from "./lib/tunnel.js";

const BULK = 16 * MIB;
/** Lanes open only on a path that is long enough. This is each way, in milliseconds. */
const LANE_DELAY = 10;

const build = (folder) => ({ command: [process.execPath, join(folder, "bin/tunnel.js")] });

async function checksOf(name, serverFolder, clientFolder) {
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

/** Data goes one way for as long as it takes a lane to carry some, before a cut and again after it. */
async function assertLanes(serverFolder, clientFolder, way) {
  const target = await serve();
  const server = await startRole(build(serverFolder), [
    "server",
    "--listen",
    "127.0.0.1:0",
    "--forward",
    `127.0.0.1:${target.port}`,
  ]);
  const relay = await cuttingRelay(server.port, LANE_DELAY);
  const client = await startRole(build(clientFolder), [
    "client",
    "--remote",
    `127.0.0.1:${relay.port}`,
    "--listen",
    0,
  ]);
  const ends = await connectThrough(client.port, target);
  const [writer, reader] = way === "upload" ? ends : ends.reverse();
  const sent = [];
  const writeMore = (error) => {
    if (error || writer.writableEnded) return;
    sent.push(randomBytes(MIB));
    writer.write(sent.at(-1), writeMore);
  };
  writeMore();
  const received = readAll(reader);

  const laneHasCarried = () =>
    until(
      () =>
        relay.links.slice(1).some((lane) => (way === "upload" ? lane.bytesRead : lane.bytesWritten) > MIB),
      () => `no lane has carried data, of ${sent.length} MiB on ${relay.links.length} links`,
    );
  await laneHasCarried();
  relay.cut();
  assert.equal((await client.logged("link up", 2)).resumed, true);
  await laneHasCarried();
  writer.end();
  assertSame(await received, Buffer.concat(sent));
}

const checks = {};
for (const { commit, lanes } of RELEASES) {
  const [old, current] = [buildRelease(commit), inProject()];
  for (const [role, folders] of Object.entries({ server: [old, current], client: [current, old] })) {
    const name = `${commit} as ${role}`;
    Object.assign(checks, await checksOf(name, ...folders));
    for (const way of lanes ? ["upload", "download"] : []) {
      checks[`${name}: lanes carry a whole ${way} across a cut`] = () => assertLanes(...folders, way);
    }
  }
}
await runChecks(checks);
