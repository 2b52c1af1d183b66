import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { promisify } from "node:util";
import { startFuzzer } from "../../test/helpers/fuzzer/index.js";
import { scratchFolder } from "./project.js";
import { assertSame, freePort, MIB, serve } from "./traffic.js";
import { startRole } from "./tunnel.js";

const FILE_BYTES = 32 * MIB;
/** The file is fetched again and again for this many milliseconds. */
const DURATION = 4000;

/** Runs the README's two commands, with the key that they make, and downloads while strangers pester the server. */
export async function assertDownloadsAmongStrangers(build) {
  const file = randomBytes(FILE_BYTES);
  const http = createServer((_, response) => response.end(file));
  const target = await serve((socket) => http.emit("connection", socket));
  const user = { ...build, env: { ...build.env, HOME: scratchFolder(), TUNNEL_KEY: undefined } };
  const port = await freePort();
  const server = await startRole(user, ["server", "--listen", port, "--forward", `localhost:${target.port}`]);
  const client = await startRole(user, [
    "client",
    "--remote",
    `localhost:${port}`,
    "--listen",
    await freePort(),
  ]);

  const curl = ["--disable", "--silent", "--show-error", "--fail", `http://127.0.0.1:${client.port}/`];
  const options = { encoding: "buffer", maxBuffer: 2 * FILE_BYTES, env: { PATH: process.env.PATH } };
  const fuzzer = startFuzzer({ targets: [{ kind: "link", port }] });
  try {
    for (const end = Date.now() + DURATION; Date.now() < end; ) {
      assertSame((await promisify(execFile)("curl", curl, options)).stdout, file);
    }
  } finally {
    const { counts } = await fuzzer.stop();
    assert(Object.keys(counts.link ?? {}).length > 0, "the fuzzer made no attempt");
  }
  for (const role of [client, server]) {
    role.kill();
    assert.equal(await role.exited, 0);
  }
}
