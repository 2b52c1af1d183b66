import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import {
  assertEchoes,
  assertHalfClose,
  assertReset,
  connectThrough,
  dial,
  MIB,
  readAll,
  serve,
  serveEcho,
} from "./traffic.js";
import { run, start, startRole } from "./tunnel.js";

/** Starts a server in front of `target`, and a client with a port. */
export async function startPair(build, target, { scheme = "", serverArgs = [], clientArgs = [] } = {}) {
  const listen = ["--listen", `${scheme}127.0.0.1:0`, "--forward", `127.0.0.1:${target.port}`];
  const server = await startRole(build, ["server", ...listen, ...serverArgs]);
  const remote = ["--remote", `${scheme}127.0.0.1:${server.port}`];
  const client = await startRole(build, ["client", ...remote, "--listen", 0, ...clientArgs]);
  return { server, client, remote };
}

/** What every way of shipping the command must do, as claims and their checks. */
export async function everydayChecks(build, { cert, key }) {
  const [echo, target] = [await serveEcho(), await serve()];
  let toEcho;
  let toTarget;
  return {
    async "1 MiB goes there and back on a plain link"() {
      toEcho = await startPair(build, echo, { serverArgs: ["--admin", "127.0.0.1:0"] });
      await assertEchoes(MIB, dial(toEcho.client.port));
    },

    async "both roles use the native back end"() {
      for (const role of [toEcho.server, toEcho.client]) {
        assert.equal(role.log.find(({ backend }) => backend)?.backend, "native");
      }
    },

    async "what is sent before the link is up arrives whole"() {
      const gate = await serve();
      const linking = once(gate, "connection");
      const client = await startRole(build, ["client", "--remote", `127.0.0.1:${gate.port}`, "--listen", 0]);
      const socket = dial(client.port).setNoDelay();
      for (const word of ["one ", "two ", "three"]) {
        socket.write(word);
        await sleep(50);
      }
      const [link] = await linking;
      link.pipe(dial(toEcho.server.port)).pipe(link);
      assert.equal(String(await readAll(socket.end())), "one two three");
    },

    async "1 MiB goes there and back over wss://"() {
      const serverArgs = ["--tls-cert", cert, "--tls-key", key];
      const { client } = await startPair(build, echo, {
        scheme: "wss://",
        serverArgs,
        clientArgs: ["--tls-ca", cert],
      });
      await assertEchoes(MIB, dial(client.port));
    },

    async "1 MiB goes there and back through --stdio, which exits 0"() {
      const client = start(build, ["client", ...toEcho.remote, "--stdio"]);
      await assertEchoes(MIB, client.stdin, client.stdout);
      assert.deepEqual([await client.exited, client.log], [0, []]);
    },

    async "a half-close leaves the other direction open"() {
      toTarget = await startPair(build, target);
      await assertHalfClose(await connectThrough(toTarget.client.port, target));
    },

    async "a reset stays a reset, from either end"() {
      await assertReset(await connectThrough(toTarget.client.port, target));
      await assertReset((await connectThrough(toTarget.client.port, target)).reverse());
    },

    async "status and ping reach the server"() {
      const { port } = await toEcho.server.logged("admin endpoint open");
      assert.match(await run(build, ["status", "--admin", port]), /native back end/);
      await run(build, ["ping", ...toEcho.remote]);
    },

    async "a client goes into the background, and status, reload and stop reach it by name"() {
      await run(build, ["client", ...toEcho.remote, "--listen", 0, "--name", "detached", "--background"]);
      try {
        const { listening } = JSON.parse(await run(build, ["status", "detached", "--json"]));
        await assertEchoes(MIB, dial(Number(listening[0].split(":").at(-1))));
        assert.match(await run(build, ["reload", "detached"]), /reloaded/);
      } finally {
        await run(build, ["stop", "detached"]);
      }
    },

    async "a command behind -- gets its port"() {
      const command = [process.execPath, "--print", "process.env.TUNNEL_PORT"];
      assert.match(
        await run(build, ["client", ...toEcho.remote, "--listen", 0, "--", ...command]),
        /^\d+\s+$/,
      );
    },
  };
}
