import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { userInfo } from "node:os";
import { expect, test } from "vitest";
import { account, BIN, program, run } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { need } from "../helpers/fronts.js";
import { KEY, startServer } from "../helpers/library.js";
import { dial, echoServer, exchange, freePort } from "../helpers/sockets.js";
import { readUnit } from "../helpers/units.js";
import { until } from "../helpers/wait.js";

const ODD = `a b%h$HOME"it's"\\n;`;
const SERVER = ["server", "--listen", "127.0.0.1:0", "--forward", 1];
const CLIENT = ["client", "--remote", "127.0.0.1:1", "--listen", 0];
const unitPath = (home, name) => home.path(`.config/systemd/user/tunnel-${name}.service`);
const install = (args, options) => run(["service", "install", ...args], options);

/** Starts a unit's command as its manager would: in the root folder, with none of the installing shell's variables. */
function execute(unit, key, variables) {
  return program(unit.command(key), {
    cwd: "/",
    env: { PATH: "/usr/bin:/bin", ...variables, ...unit.variables() },
  });
}

async function start(unit, variables) {
  const child = execute(unit, "ExecStart", variables);
  let log = "";
  child.stderr.on("data", (piece) => (log += piece));
  const [line] = await until(
    () => /^.*"listening".*\n/m.exec(log),
    () => log,
  );
  return Object.assign(child, { port: JSON.parse(line).port });
}

test("a user's client carries traffic, with relative paths and odd characters in them, and reloads", async () => {
  const server = await startServer({ forward: (await echoServer()).address });
  const { home, options } = account({ TUNNEL_KEY: undefined, TUNNEL_LANES: "3", TUNNEL_LOG_STREAMS: "yes" });
  home.write(`${ODD}/key`, KEY);
  const args = [
    "client",
    "--remote",
    `127.0.0.1:${server.address.port}`,
    "-L",
    0,
    "-L",
    "unix:local.sock",
    "-i",
    "key",
  ];
  const { stdout, stderr } = await install(args, { ...options, cwd: home.path(ODD) });
  expect(stderr).toBe("");
  expect(stdout).toMatch(
    /\nNext: systemctl --user daemon-reload && systemctl --user enable --now tunnel-client\n$/,
  );

  const unit = readUnit(readFileSync(unitPath(home, "client"), "utf8"));
  expect(unit.command("ExecStart").join(" ")).toMatch(/--lanes 3 --log-streams$/);
  const session = { HOME: home.root, XDG_RUNTIME_DIR: home.root };
  const { port } = await start(unit, session);
  expect((await exchange(dial(port), "hello")).text).toBe("hello");
  expect(statSync(home.path(`${ODD}/local.sock`)).isSocket()).toBe(true);
  expect((await execute(unit, "ExecReload", session).exited).code).toBe(0);
  home.write(`${ODD}/key`, "damaged");
  expect((await execute(unit, "ExecReload", session).exited).code).toBe(1);
});

test("a machine's server invites into its state directory, upgrades, and stops cleanly", async () => {
  const { home, options } = account({ TUNNEL_KEY: undefined });
  const unit = readUnit(
    (await install([...SERVER, "--members-only", "--system", "--print"], options)).stdout,
  );
  expect(readdirSync(home.root)).toEqual([]);
  expect(["User", "RuntimeDirectory", "StateDirectory"].flatMap(unit.values)).toEqual([
    userInfo().username,
    "%N",
    "%N",
  ]);

  const env = { RUNTIME_DIRECTORY: folder().root, STATE_DIRECTORY: folder().root };
  const server = await start(unit, env);
  expect((await run(["invite", "laptop", "--remote", "host:9000"], { env })).code).toBe(0);
  expect(readdirSync(env.STATE_DIRECTORY)).not.toEqual([]);
  expect((await run(["upgrade"], { env })).code).toBe(0);
  expect((await execute(unit, "ExecReload", env).exited).code).toBe(0);
  server.kill("SIGTERM");
  expect((await server.exited).code).toBe(0);
});

test("a machine's server keeps the members that it had when it was run by hand", async () => {
  const { home, options } = account();
  mkdirSync(home.path(".config/tunnel/state/server"), { recursive: true });
  const unit = readUnit((await install([...SERVER, "--system", "--print"], options)).stdout);
  expect(unit.command("ExecStart").slice(-2)).toEqual(["--state", home.path(".config/tunnel/state/server")]);
});

test("a profile's client waits for a server that is not there yet, and is restarted without limit", async () => {
  const { home, options } = account();
  const remote = `127.0.0.1:${await freePort()}`;
  home.write(".config/tunnel/profiles/work.json", { client: { remote, listen: 0 } });
  await install(["client", "--profile", "work"], options);
  const unit = readUnit(readFileSync(unitPath(home, "work"), "utf8"));
  expect(["Restart", "StartLimitIntervalSec", "RestartPreventExitStatus"].flatMap(unit.values)).toEqual([
    "on-failure",
    "0",
  ]);

  const { port } = await start(unit, {});
  await startServer({ listen: remote, forward: (await echoServer()).address });
  expect((await exchange(dial(port), "hello")).text).toBe("hello");
});

test("secrets go to a file that only their user can read, and are removed once the unit has none", async () => {
  const secrets = {
    TUNNEL_KEY: KEY,
    TUNNEL_REMOTE: "wss://ann:hunter2@host/door,wss://other/?token=hunter2",
    TUNNEL_HEADER: 'A: "hunter2" $x `y` \\\nB: hunter2',
    HTTPS_PROXY: "http://ann:hunter2@proxy:3128",
  };
  const { home, options } = account({ HTTPS_PROXY: secrets.HTTPS_PROXY });
  const args = [
    ...["client", "--listen", 0],
    ...secrets.TUNNEL_REMOTE.split(",").flatMap((remote) => ["--remote", remote]),
    ...secrets.TUNNEL_HEADER.split("\n").flatMap((header) => ["--header", header]),
  ];
  const [printed, written] = await Promise.all([
    install([...args, "--print"], options),
    install(args, options),
  ]);
  const text = readFileSync(unitPath(home, "client"), "utf8");
  expect(printed).toMatchObject({ stdout: text, stderr: expect.stringContaining("TUNNEL_KEY") });
  expect([text, printed.stderr, written.stdout, written.stderr].join()).not.toMatch(
    new RegExp(`hunter2|${KEY}`),
  );
  expect(readUnit(text).variables()).toMatchObject(secrets);
  const file = home.path(".config/tunnel/tunnel-client.env");
  expect(statSync(file).mode & 0o777).toBe(0o600);

  const again = await install([...CLIENT, "-i", home.write("key", KEY)], options);
  expect(again.stdout).toMatch(/^Replaced .*restart tunnel-client\n$/s);
  expect(existsSync(file)).toBe(false);
});

test("a unit that somebody else wrote, or masked, is left as it is", async () => {
  const { home, options } = account();
  home.write(".config/systemd/user/tunnel-client.service", "[Service]\n");
  symlinkSync("/dev/null", unitPath(home, "server"));
  for (const result of await Promise.all([install(CLIENT, options), install(SERVER, options)]))
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("did not write it") });
  expect(readFileSync(unitPath(home, "client"), "utf8")).toBe("[Service]\n");
  expect(readdirSync(home.path(".config"))).toEqual(["systemd"]);
});

test.each([
  [["client", "--listen", 0], /--remote/],
  [[...CLIENT, "--stdio"], /--stdio is an option of tunnel client/],
  [[...CLIENT, "-i", "/dev/stdin"], /save it in a file/],
  [[...CLIENT, "--name", "../x"], /is not a name/],
  [[...CLIENT, "--run-as", "nobody"], /add --system/],
  [[...CLIENT, "--system", "--run-as", "a\nb"], /is not a user/],
  [[...CLIENT, "--system", "--run-as", "nobody"], /nobody cannot read/],
  [[...CLIENT, "--remote", "wss://ann:hunter2,x@host"], /^(?!.*hunter2).*config file/],
])("service install %j is refused", async (args, reason) => {
  const result = await install([...args, "--print"], { env: { TUNNEL_KEY: undefined } });
  expect(result).toMatchObject({ code: 2, stdout: "", stderr: expect.stringMatching(reason) });
});

test("systemd accepts each kind of unit, with no warning", async (context) => {
  need("systemd-analyze", context);
  const { home, options } = account();
  const link = home.write(`${ODD}/file`, "").replace(/file$/, "tunnel");
  symlinkSync(BIN, link);
  const kinds = [
    [...SERVER, "--system", "--run-as", "daemon"],
    [...SERVER, "--control", "off"],
    [...CLIENT, "--system"],
    [...CLIENT, "--control", `${ODD}\t.sock`],
  ];
  const paths = await Promise.all(
    kinds.map(async (args, index) => {
      const command = [process.execPath, link, "service", "install", ...args, "--print"];
      const { stdout } = await program(command, { env: { ...options.env, TUNNEL_KEY: KEY } }).exited;
      expect(readUnit(stdout).command("ExecStart").slice(0, 2)).toEqual([process.execPath, link]);
      return home.write(`tunnel-${index}.service`, stdout, 0o644);
    }),
  );
  const verify = ["verify", "--man=no", "--recursive-errors=no", ...paths];
  expect(spawnSync("systemd-analyze", verify, { encoding: "utf8" })).toMatchObject({ status: 0, stderr: "" });
});
