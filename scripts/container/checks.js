import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { chmodSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { until } from "../lib/checks.js";

const TARGET_PORT = "8080";
const CLIENT_PORT = "1080";
const MEMBERS_PORT = "9001";
const MEMBER_PORT = "1081";
const MEBIBYTES = "64";

/**
 * Starts a target, a server and a client, and returns the checks to run on them, in order. The three share one
 * network namespace that has only loopback, so they need no port of the host and can reach nothing else.
 */
export function makeChecks(engine, scratch) {
  const key = randomBytes(32).toString("hex");
  writeFileSync(join(scratch, "key"), key);
  copyFileSync(new URL("peer.js", import.meta.url), join(scratch, "peer.js"));
  const mount = (file, path) => {
    chmodSync(join(scratch, file), 0o644); // The container's user is not the owner. The folder is private.
    return `--volume=${join(scratch, file)}:${path}:ro,z`;
  };

  const target = engine.start(
    ["--network=none", "--no-healthcheck", "--entrypoint=node", mount("peer.js", "/peer.mjs")],
    ["/peer.mjs", "echo", TARGET_PORT],
  );
  const network = `--network=container:${target}`;
  const serverArgs = ["server", "--listen", "9000", "--forward", `127.0.0.1:${TARGET_PORT}`];
  const clientArgs = ["client", "--remote", "127.0.0.1:9000", "--listen", `0.0.0.0:${CLIENT_PORT}`];
  const server = engine.start([network, mount("key", "/run/secrets/tunnel_key")], serverArgs);
  const client = engine.start([network, `--env=TUNNEL_KEY=${key}`, "--env=TUNNEL_ADMIN=9091"], clientArgs);

  const inServer = (...command) => engine.output("exec", server, ...command);
  const statusOf = (name) => engine.attempt("exec", name, "tunnel", "status").stdout;
  const logged = (name, text) =>
    until(
      () => engine.logs(name).match(text),
      () => `"${text}" is not in the log:\n${engine.logs(name)}`,
    );
  const transfer = (port = CLIENT_PORT) =>
    engine.background("exec", "--interactive", target, "node", "/peer.mjs", "send", port, MEBIBYTES);

  return {
    "the server takes its key from a mounted secret": () => logged(server, "listening"),

    "the client takes its key from TUNNEL_KEY, and links": () => logged(client, "link up"),

    "neither role starts without a key"() {
      for (const args of [serverArgs, clientArgs]) {
        const keyless = engine.start(["--network=none"], args);
        assert.equal(engine.exitCode(keyless), 2);
        assert.match(engine.logs(keyless), /\/run\/secrets\/tunnel_key.*TUNNEL_KEY/);
      }
    },

    "node is PID 1, and is not root"() {
      assert.match(inServer("readlink", "/proc/1/exe"), /\/node$/);
      assert.match(inServer("cat", "/proc/1/status"), /^Uid:(\s+1000){4}$/m);
    },

    "the root file system is read-only"() {
      assert.match(inServer("cat", "/proc/1/mounts"), /^\S+ \/ \S+ ro[, ]/m);
      assert.match(engine.attempt("exec", server, "touch", "/tmp/file").stderr, /Read-only file system/);
    },

    "no development dependency is installed"() {
      const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
      const folders = Object.keys(manifest.devDependencies).map((name) => `/app/node_modules/${name}`);
      assert.equal(engine.attempt("exec", server, "ls", "-d", ...folders).stdout, "");
    },

    "both roles use the native back end"() {
      for (const name of [server, client]) assert.match(statusOf(name), /native back end/);
    },

    "the health check passes, and fails when nothing answers"() {
      const inspected = engine.output("inspect", "--format={{json .Config.Healthcheck.Test}}", server);
      const [, ...command] = JSON.parse(inspected);
      for (const name of [server, client]) engine.output("exec", name, ...command);
      assert.equal(engine.attempt("exec", "--env=TUNNEL_ADMIN=9099", server, ...command).status, 1);
    },

    async [`${MEBIBYTES} MiB go there and back with the same SHA-256`]() {
      await finish(transfer());
    },

    "with no volume, an invitation is refused and the server goes on"() {
      const refused = engine.attempt(
        "exec",
        server,
        "tunnel",
        "invite",
        "laptop",
        "--remote",
        "127.0.0.1:9000",
      );
      assert.deepEqual([refused.status, refused.stdout], [1, ""]);
      assert.match(refused.stderr, /\/var\/lib\/tunnel.*read-only/is);
      inServer("tunnel", "status");
    },

    async "with a volume, an invitation and then its member outlive the server's container"() {
      const [state, home] = [`${engine.volume()}:/var/lib/tunnel`, `${engine.volume()}:/home/node`];
      let host;
      async function replaceServer() {
        if (host !== undefined) engine.output("rm", "--force", host);
        host = engine.start(
          [network, `--volume=${state}`, "--env=TUNNEL_ADMIN=9092"],
          ["server", "--members-only", "--listen", MEMBERS_PORT, "--forward", `127.0.0.1:${TARGET_PORT}`],
        );
        await logged(host, "listening");
      }
      const laptop = [network, `--volume=${home}`, "--env=TUNNEL_ADMIN=9093"];

      await replaceServer();
      const invite = ["tunnel", "invite", "laptop", "--remote", `127.0.0.1:${MEMBERS_PORT}`];
      const [token] = engine.output("exec", host, ...invite).match(/tunnel1_\S+/);
      await replaceServer();
      const joining = engine.start(laptop, ["join", token]);
      assert.equal(engine.exitCode(joining), 0, engine.logs(joining));
      await replaceServer();
      await logged(engine.start(laptop, ["client", "--listen", MEMBER_PORT]), "link up");
      await finish(transfer(MEMBER_PORT));
    },

    async "a reload from inside leaves the restart policy on"() {
      const kept = engine.start(
        ["--network=none", "--restart=unless-stopped", `--env=TUNNEL_KEY=${key}`],
        serverArgs,
      );
      const signal = (name) => engine.attempt("exec", kept, "sh", "-c", `kill -${name} 1`);
      await logged(kept, "listening");
      signal("HUP");
      await logged(kept, "reloaded");
      signal("TERM");
      await logged(kept, /reloaded.*"listening"/s);
    },

    async "an upgrade keeps PID 1, and new streams pass"() {
      engine.output("exec", client, "tunnel", "upgrade");
      await finish(transfer());
    },

    async "a stopped server lets an open stream finish, and exits 0"() {
      const open = transfer();
      open.catch(() => {}); // `finish` reports it.
      // The columns are peer, links, sessions, open streams and streams ever opened.
      await until(
        () => /^\S+ +1 +1 +1 +3 /m.test(statusOf(server)),
        () => `the stream did not open:\n${statusOf(server)}`,
      );
      const stopped = engine.background("stop", "-t", "40", server);
      await Promise.all([stopped, logged(server, "draining").then(() => finish(open))]);
      assert.equal(engine.exitCode(server), 0);
    },

    "a stopped client exits 0"() {
      engine.output("stop", "-t", "40", client);
      assert.equal(engine.exitCode(client), 0);
    },
  };
}

async function finish(transfer) {
  transfer.child.stdin.end();
  assert.match((await transfer).stdout, /^([0-9a-f]{64}) \1$/m);
}
