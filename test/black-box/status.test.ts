import { chmodSync } from "node:fs";
import { describe, expect, test } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { account, daemon, program, serverDaemon, tunnel } from "../helpers/command.js";
import { newKey } from "../helpers/files.js";
import { KEY, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, serve } from "../helpers/sockets.js";
import { inTerminal, Key } from "../helpers/terminal.js";
import { until } from "../helpers/wait.js";

/** Writes for as long as the socket takes it. */
function flood(socket) {
  const block = Buffer.alloc(1 << 16);
  const more = () => socket.write(block, (error) => error || setImmediate(more));
  more();
  return socket;
}

/** A client process whose port leads to `target`, through the relay `link`. */
async function clientOf(user, target, serverOptions = {}, args = []) {
  const server = await startServer({ forward: `db=${target.port}`, ...serverOptions });
  const link = await relay(server.address.port);
  const client = await daemon(
    ["client", "--remote", link.address, "--listen", "0=db", ...args],
    user.options,
  );
  await client.logged("link up");
  return { server, link, client };
}

test("status shows the version, ports, peers and the last reload, and the admin endpoint none of what is private", async () => {
  const [user, target] = [account(), await echoServer()];
  const save = (more) =>
    user.home.write("config.json", { server: { forward: `db=${target.port}`, ...more } });
  const server = await serverDaemon(["--config", save({}), "--admin", "127.0.0.1:0"], user.options);
  const client = await daemon(["client", "--remote", server.address, "--listen", "0=db"], user.options);
  await client.logged("link up");

  save({ allow: "public", maxBuffer: "100MiB" });
  expect(await user.run("reload", "server")).toMatchObject({
    code: 0,
    stdout: "server: reloaded, changed: allow\n",
    stderr: expect.stringContaining("only with a restart: --max-buffer"),
  });
  save({ alow: "public" });
  const failure = /nothing has changed: .*did you mean "allow"/;
  expect(await user.run("reload", "server")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(failure),
  });

  const admin = (await server.logged("admin endpoint open")).port;
  const [{ stdout }, [open, ...others]] = await Promise.all([
    user.run("status"),
    user.status("--admin", admin),
  ]);
  expect(stdout).toContain(`name server, pid ${server.pid}, version ${manifest.version}`);
  expect(stdout).toMatch(new RegExp(`^${client.address} +forward +db +open$`, "m"));
  expect(stdout).toMatch(/^default +\d+s ago +60s +127\.0\.0\.1/m);
  expect(stdout).toMatch(/^last reload: failed, \d+s ago: .*alow/m);
  expect([open.role, open.reload.ok, others]).toEqual(["server", false, []]);
  expect(JSON.stringify(open)).not.toMatch(new RegExp(`addresses|alow|:${target.port}`));
});

describe("a stream is waiting on", () => {
  async function expectCause(user, cause) {
    let seen;
    const look = async () => {
      seen = (await user.status("--streams"))[0].streams[0]?.waitingOn;
      return seen === cause;
    };
    await until(look, () => `${cause}, and not ${seen}`);
  }

  test("nothing while it is idle, the path while that takes nothing, and then the link", async () => {
    const user = account();
    const { client, link } = await clientOf(user, await echoServer());
    const socket = dial(client.port);
    await echoed(socket, "hello");
    await expectCause(user, "nothing");
    const [{ near }] = link.links;
    link.refusing = true;
    link.silence();
    socket.write(Buffer.alloc(1 << 20));
    await expectCause(user, "path");
    near.destroy();
    await expectCause(user, "link");
  });

  test("the application that does not read here", async () => {
    const user = account();
    const { client } = await clientOf(user, await serve(flood));
    dial(client.port);
    await expectCause(user, "application");
    expect((await user.run("status", "--streams")).stdout).toMatch(/ db .* application$/m);
  });

  test("the peer, whose application does not read", async () => {
    const user = account();
    const { client } = await clientOf(user, await serve());
    flood(dial(client.port));
    await expectCause(user, "peer");
  });

  test("the rate limit", async () => {
    const [user, target] = [account(), await serve(flood)];
    const server = await serverDaemon(["--forward", target.port, "--max-rate", "100kB/s"], user.options);
    const client = await daemon(["client", "--remote", server.address, "--listen", 0]);
    dial(client.port).resume();
    await expectCause(user, "rate-limit");
  });
});

describe("--watch", () => {
  async function downloading() {
    const user = account();
    const { client } = await clientOf(user, await serve(flood), { maxRate: "200kB/s" });
    dial(client.port).resume();
    return user;
  }

  test("prints plain lines into a pipe, and ends with its reader", async () => {
    const watch = tunnel(["status", "--watch"], (await downloading()).options);
    let text = "";
    watch.stdout.on("data", (piece) => {
      text += piece;
    });
    await until(
      () =>
        /client: ready, sent .*, received [\d.]+ KiB\/s, round trip .*, lanes \d+, .*busiest db \(waiting on/.test(
          text,
        ),
      () => text,
    );
    expect(text).toMatch(/^[ -~\n]+$/);
    watch.stdout.destroy();
    expect(await watch.exited).toMatchObject({ code: 0, stderr: "" });
  });

  test("fits 80 columns of a terminal, and gives it back after Ctrl-C", async () => {
    const user = await downloading();
    const terminal = inTerminal(`stty cols 120; XDG_RUNTIME_DIR=${user.home.root} tunnel status --watch`);
    await terminal.shows(/received +[\d.]+ KiB\/s {2}[\u2581-\u2588]{2}.*WAITING ON/s);
    terminal.type(Key.interrupt);
    expect(await terminal.exitCode()).toBe(0);
    await until(() => terminal.screen().includes("\x1b[?25h\x1b[?1049l"));
    const lines = terminal
      .screen()
      .split("\x1b[K")
      .map((line) => line.split(/[\r\n]/)[0].split("\x1b")[0]);
    expect(Math.max(...lines.map(({ length }) => length))).toBeLessThanOrEqual(80);
  });
});

test("targets lists what this key may reach, with no address and nothing of another key's, beside a running client", async () => {
  const [user, taken] = [account(), await serve()];
  const clients = [
    { name: "ann", key: KEY, forward: ["db=secret.test:5432", "dns=secret.test:53/udp"], allowReverse: 8080 },
    { name: "bob", key: newKey(), forward: "payroll=1", allow: "public" },
  ];
  const { address } = await startServer({ clients });
  const config = user.home.write("config.json", { client: { remote: address.port, listen: taken.port } });
  expect(await user.run("targets", "--config", config)).toMatchObject({
    code: 0,
    stdout: "TARGET  KIND\ndb      tcp\ndns     udp\n\nmay proxy: no\nmay open ports: yes\n",
    stderr: "",
  });
});

describe.runIf(process.getuid() === 0)("among other users and mounts, which only root can set up,", () => {
  const NOBODY = 65534;

  test("another user cannot open the socket, in its folder or with --control", async () => {
    const user = account();
    chmodSync(user.home.root, 0o777);
    const paths = [`${user.runtime}/server.sock`, user.home.path("open")];
    await Promise.all(
      [[], ["--control", paths[1]]].map((args) => serverDaemon(["--forward", 1, ...args], user.options)),
    );
    const asNobody = user.home.write(
      "nobody.cjs",
      `process.setuid(${NOBODY});
      require("net").connect(process.argv[2]).on("error", ({ code }) => console.log(code)).end();`,
    );
    const results = await Promise.all(
      paths.map((path) => program([process.execPath, asNobody, path]).exited),
    );
    expect(results.map(({ stdout }) => stdout)).toEqual(["EACCES\n", "EACCES\n"]);
  });

  test("a read-only container with no home keeps it in /dev/shm, and root finds a unit's", async (context) => {
    if ((await program(["unshare", "--mount", "true"]).exited).code !== 0) context.skip();
    const server = '"$@" server --listen 127.0.0.1:0 --forward 1 --background';
    const script = `set -e; mount -t tmpfs none /dev/shm; mount -t tmpfs none /run
      export TMPDIR=/run/read-only; mkdir $TMPDIR /run/tunnel-server; mount -t tmpfs -o ro none $TMPDIR
      trap '"$@" stop server; "$@" stop unit' EXIT
      ${server}; RUNTIME_DIRECTORY=/run/tunnel-server ${server} --name unit; ls /dev/shm/*`;
    const wrap = ["unshare", "--mount", "sh", "-c", script, "sh"];
    const { code, stdout } = await tunnel([], { wrap, env: { HOME: undefined, XDG_RUNTIME_DIR: undefined } })
      .exited;
    expect([code, stdout]).toEqual([0, "server.log\nserver.sock\nserver: stopped\nunit: stopped\n"]);
  });
});
