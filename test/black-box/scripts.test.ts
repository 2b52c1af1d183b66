import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { subprocessEnvironment } from "../../src/cli/subprocess-environment.js";
import { account, hasGone, tunnel } from "../helpers/command.js";
import { newKey } from "../helpers/files.js";
import { KEY, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, freePort, outcome, serve } from "../helpers/sockets.js";
import { inTerminal, Key } from "../helpers/terminal.js";
import { sleep, until } from "../helpers/wait.js";

/** A server whose target `my-web` is a site that says hello. */
async function webServer() {
  const http = createServer((_, response) => response.end("hello"));
  const site = await serve((socket) => http.emit("connection", socket));
  const server = await startServer({ forward: `my-web=${site.port}`, allow: site.address });
  return { site, client: ["client", "--remote", server.address.port] };
}

/** The arguments of a client whose only port leads to `target`. */
async function clientOf(target) {
  const server = await startServer({ forward: target.port });
  return ["client", "--remote", server.address.port, "--listen", 0];
}

describe("-- COMMAND", () => {
  test("reaches a named target and the proxy with curl, has the standard streams and no key, and gives its code", async () => {
    const [user, { site, client }] = [account(), await webServer()];
    const script = `cat; curl -s --noproxy "*" http://127.0.0.1:$TUNNEL_PORT_MY_WEB; curl -s ${site.address}; echo; env; exit 7`;
    const child = tunnel(
      [...client, "--listen", "0=my-web", "--socks", 0, "--", "sh", "-c", script],
      user.options,
    );
    child.stdin.end("input ");
    const { code, stdout, stderr } = await child.exited;
    expect([code, stdout.split("\n")[0], stderr]).toEqual([7, "input hellohello", ""]);
    const env = Object.fromEntries(stdout.split("\n").map((line) => line.split("=")));
    expect(env.TUNNEL_PORT).toBe(env.TUNNEL_PORT_MY_WEB);
    expect(env.ALL_PROXY).toMatch(/^socks5h:\/\/127\.0\.0\.1:\d+$/);
    const http = env.ALL_PROXY.replace("socks5h", "http");
    expect(env).toMatchObject({
      all_proxy: env.ALL_PROXY,
      HTTP_PROXY: http,
      http_proxy: http,
      HTTPS_PROXY: http,
      https_proxy: http,
    });
    expect(stdout).not.toContain(KEY);
    expect(readdirSync(user.runtime)).toEqual([]);
  });

  test("has all that it sent delivered, though it exits before the target reads", async () => {
    const target = await serve();
    const script = "head -c 1000000 /dev/zero > /dev/tcp/127.0.0.1/$TUNNEL_PORT";
    const child = tunnel([...(await clientOf(target)), "--", "bash", "-c", script]);
    const far = await until(() => target.sockets[0]);
    await sleep(200);
    const { bytes, ending } = await outcome(far);
    far.end();
    expect([bytes.length, ending, (await child.exited).code]).toEqual([1_000_000, "end", 0]);
  });

  test("fails with 125 if what it sent cannot be delivered in time", async () => {
    const script = "timeout 0.5 cat /dev/zero > /dev/tcp/127.0.0.1/$TUNNEL_PORT; true";
    const server = await startServer({
      forward: (await serve((socket) => socket.resume())).port,
      maxRate: "100kB/s",
    });
    const args = ["client", "--remote", server.address.port, "--listen", 0, "--drain-timeout", "200ms"];
    const { code, stderr } = await tunnel([...args, "--", "bash", "-c", script]).exited;
    expect([code, stderr]).toEqual([125, expect.stringContaining("not all that the command sent")]);
  });

  test("fails with 125 if the session is lost before what it sent has been delivered", async () => {
    const target = await serve((socket) => socket.resume());
    const server = await startServer({ forward: target.port, maxRate: "10kB/s" });
    const script = "timeout 0.5 head -c 900000 /dev/zero > /dev/tcp/127.0.0.1/$TUNNEL_PORT; true";
    const child = tunnel([
      "client",
      "--remote",
      server.address.port,
      "--listen",
      0,
      "--",
      "bash",
      "-c",
      script,
    ]);
    await child.logged("the command has ended");
    await server.close({ timeoutMs: 0 });
    const { code, stderr } = await child.exited;
    expect([code, stderr]).toEqual([125, expect.stringContaining("the tunnel failed after the command")]);
  });

  test.each([
    [125, "a connection waits out --connect-timeout", "echo hi > /dev/tcp/127.0.0.1/$TUNNEL_PORT", "1m"],
    [125, "a connection waits out --drain-timeout", "echo hi > /dev/tcp/127.0.0.1/$TUNNEL_PORT", "200ms"],
    [0, "nothing waits", "true", "200ms"],
  ])("gives %i if the link is gone as it ends, and %s", async (code, _, last, drainTimeout) => {
    const road = await relay((await startServer({ forward: (await serve()).port })).address.port);
    const timeouts = ["--connect-timeout", "2s", "--drain-timeout", drainTimeout];
    const command = ["bash", "-c", `echo ready >&2; read; ${last}`];
    const child = tunnel(["client", "--remote", road.port, "--listen", 0, ...timeouts, "--", ...command]);
    await child.logged("ready");
    road.refusing = true;
    road.cut();
    await until(() => road.refused > 0);
    child.stdin.end("\n");
    expect((await child.exited).code).toBe(code);
  });

  test("has the descriptors that its caller opened, none of the tunnel's, and none that brought the key", async () => {
    const key = account().home.write("key", KEY);
    const wrap = ["bash", "-c", `exec "$@" 3>&1 9>&1 40<${key} 41>&1`, "-"];
    const script = "echo three >&3; echo nine >&9; cat <&40; ls -v /proc/$$/fd; true";
    const args = [...(await clientOf(await serve())), "--key-file", "/dev/fd/40", "--", "bash", "-c", script];
    const { stdout } = await tunnel(args, { wrap }).exited;
    // The test runner may have left higher ones open.
    expect(stdout.split("\n").slice(0, 9)).toEqual(["three", "nine", "0", "1", "2", "3", "9", "40", "41"]);
  });

  test("is not told where a member's identity is", () => {
    const inherited = {
      TUNNEL_IDENTITY: "file",
      TUNNEL_SERVER_KEY: "key",
      TUNNEL_KEY_FILE: "file",
      LANG: "C",
    };
    expect(subprocessEnvironment(inherited, [], [])).toEqual({ LANG: "C" });
  });

  test("gives 127, 126 and 125 for a missing command, one that cannot run, and a mistake of our own", async () => {
    const [user, client] = [account(), await clientOf(await serve())];
    const results = await Promise.all([
      user.run(...client, "--", "no-such-command"),
      user.run(...client, "--", ""),
      user.run(...client, "--", user.home.write("text", "")),
      user.run(...client, "--lisen", "--", "true"),
    ]);
    expect(results.map(({ code }) => code)).toEqual([127, 127, 126, 125]);
  });

  test("gets a signal that is sent to the tunnel, which serves it until it ends", async () => {
    const script = `trap 'exec 3<> /dev/tcp/127.0.0.1/$TUNNEL_PORT; echo late >&3; head -1 <&3; exit 3' TERM
      echo ready >&2; while :; do sleep 0.05; done`;
    const child = tunnel([...(await clientOf(await echoServer())), "--", "bash", "-c", script]);
    await child.logged("ready");
    child.kill("SIGTERM");
    expect(await child.exited).toMatchObject({ code: 3, stdout: "late\n" });
  });

  test("has the terminal, gets each Ctrl-C once, and leaves no process behind", async () => {
    const counter = `let n = 0; process.on("SIGINT", () => console.log("got", ++n));
      process.stdin.on("data", () => process.exit(n)); console.log(["tty", process.stdin.isTTY, process.pid, process.ppid].join())`;
    const client = await clientOf(await serve());
    const terminal = inTerminal(`tunnel ${client.join(" ")} -- ${process.execPath} -e '${counter}'`);
    const [, ...pids] = await terminal.shows(/tty,true,(\d+),(\d+)\s/);
    terminal.type(Key.interrupt);
    await terminal.shows(/got/);
    await sleep(100);
    terminal.type("\n");
    expect(await terminal.exitCode()).toBe(1);
    expect(pids.map(hasGone)).toEqual([true, true]);
  });

  test("is ended by tunnel stop", async () => {
    const user = account();
    const child = tunnel(
      [...(await clientOf(await serve())), "--", "sh", "-c", "echo ready >&2; exec sleep 60"],
      user.options,
    );
    await child.logged("ready");
    expect([(await user.run("stop")).code, (await child.exited).code]).toEqual([0, 143]);
  });
});

describe("--background", () => {
  /** Resolves when the command has returned and let go of its pipes. */
  async function inBackground(user, args, options = {}) {
    const child = tunnel([...args, "-f"], { ...user.options, ...options });
    child.stdin.end();
    const result = await child.exited;
    const [, pid, port, log] =
      /process (\d+), listening on [\d.]+:(\d+).*its log is (.*)/.exec(result.stderr) ?? [];
    if (pid) onTestFinished(() => void (hasGone(pid) || process.kill(pid, "SIGKILL")));
    return { ...result, pid: Number(pid), port: Number(port), log };
  }

  test("leaves each role running and usable, until tunnel stop", async () => {
    const user = account();
    const server = await inBackground(user, [
      "server",
      "--listen",
      "127.0.0.1:0",
      "--forward",
      `db=${(await echoServer()).port}`,
    ]);
    const client = await inBackground(user, ["client", "--remote", server.port, "--listen", "0=db"]);
    expect([server.code, client.code, client.stdout]).toEqual([0, 0, ""]);
    expect(readFileSync(client.log, "utf8")).toContain("link up");
    const socket = dial(client.port);
    expect(await echoed(socket, "hello")).toBe("hello");
    socket.end();
    await Promise.all(["client", "server"].map((name) => user.run("stop", name)));
    expect([client.pid, server.pid].map(hasGone)).toEqual([true, true]);
  });

  test("names ten of many ports, and counts the rest", async () => {
    const client = await clientOf(await echoServer());
    const { stderr } = await inBackground(account(), [...client, ...Array(39).fill("--listen=0")]);
    expect(stderr).toMatch(/listening on ([\d.]+:\d+, ){9}[\d.]+:\d+ and 30 more; /);
  });

  test("shows the warnings of the start, and keeps its log within 1 MiB and one older file", async () => {
    const user = account({ TUNNEL_KEY: "" });
    const config = user.home.write("config.json", { server: { listen: "127.0.0.1:0", forward: 1 } });
    const { stderr, log } = await inBackground(user, [
      "server",
      "--config",
      config,
      "--key-file",
      user.home.write("key", KEY),
    ]);
    expect(stderr).toContain("TUNNEL_KEY is set and empty");
    // A failed reload logs the option that it does not know.
    user.home.write("config.json", { ["x".repeat(600_000)]: 1 });
    for (let times = 0; times < 3; times++) await user.run("reload");
    expect(readdirSync(user.runtime).sort()).toEqual(["server.log", "server.log.1", "server.sock"]);
    for (const path of [log, `${log}.1`]) expect(statSync(path).size).toBeLessThanOrEqual(1 << 20);
  });

  test("reads its key from any descriptor, and lets go of every pipe of its caller", async () => {
    const user = account();
    const wrap = ["bash", "-c", `exec "$@" 3< <(echo ${KEY}) 4>&1 40>&2`, "-"];
    const args = [...(await clientOf(await serve())), "--key-file", "/dev/fd/3"];
    expect((await inBackground(user, args, { wrap })).code).toBe(0);
  });

  test("goes on listening on a socket that it was handed", async () => {
    const [user, listener] = [account(), createServer().listen(0, "127.0.0.1")];
    await once(listener, "listening");
    const { port } = listener.address();
    const args = ["server", "--listen", "fd:3", "--forward", (await echoServer()).port];
    const started = inBackground(user, args, { stdio: ["pipe", "pipe", "pipe", listener._handle.fd] });
    listener.close();
    expect(await started).toMatchObject({ code: 0, port });
    expect((await user.run("ping", "--remote", port)).code).toBe(0);
  });

  test("gives two tunnels of one name a log each, and names only ten of many ports", async () => {
    const user = account();
    const args = [
      ...(await clientOf(await serve())),
      ...Array(11).fill(["--listen", 0]).flat(),
      "--control",
      "off",
    ];
    const [first, second] = await Promise.all([0, 1].map(() => inBackground(user, args)));
    expect(first.log).not.toBe(second.log);
    expect(first.stderr).toContain(" and 2 more;");
  });

  test("leaves nothing behind if it is interrupted while it waits", async () => {
    const [user, silent] = [account(), await serve()];
    const child = tunnel(
      ["client", "--remote", silent.port, "--listen", 0, "-f", "--connect-timeout", "1m"],
      user.options,
    );
    await until(() => silent.sockets[0]);
    const [{ pid }] = await user.status();
    child.kill("SIGINT");
    await until(() => hasGone(pid));
    expect(readdirSync(user.runtime)).toEqual([]);
  });
});

test.each([
  ["-- COMMAND", (ran) => ["--", "touch", ran], 125, 125],
  ["--background", () => ["--background"], 1, 2],
])(
  "with %s, each cause of an unusable tunnel has its own line, and nothing runs",
  async (_, form, failure, usage) => {
    const user = account();
    const { port } = (await startServer({ forward: "db=1" })).address;
    const attempt = (args, env = {}) =>
      tunnel(["client", ...args, ...form(user.home.path("ran"))], { env: { ...user.options.env, ...env } })
        .exited;
    // A refusal that is final must not wait for the timeout, which is longer than the test's.
    const [brief, long] = [
      ["--connect-timeout", "1s"],
      ["--connect-timeout", "5m"],
    ];
    const results = await Promise.all([
      attempt(["--remote", port, "--listen", "0=db", ...brief], { TUNNEL_KEY: newKey() }),
      attempt(["--remote", await freePort(), "--listen", "0=db", ...brief]),
      attempt(["--remote", port, "--listen", "0=bd", ...long]),
      attempt(["--remote", port, "--reverse", "8080=80", ...long]),
      attempt(["--remote", port, "--listen", "0=db"], { TUNNEL_KEY: "" }),
    ]);
    const causes = [/key/, /refused/, /bd.*db/, /--allow-reverse/, /TUNNEL_KEY is set and empty/];
    for (const [index, { code, stderr }] of results.entries()) {
      expect(stderr).toMatch(/^tunnel: .*\n$/);
      expect(stderr).toMatch(causes[index]);
      expect(code).toBe(index === 4 ? usage : failure);
    }
    expect(readdirSync(user.runtime)).toEqual([]);
    expect(["ran", ".config"].filter((name) => existsSync(user.home.path(name)))).toEqual([]);
  },
);
