import { existsSync, readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { enrol } from "../../src/index.js";
import { account, daemon, run, serverDaemon, tunnel } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { enrolAnew, filesIn, startMember, startMemberServer } from "../helpers/members.js";
import { dial, echoed, echoServer, freePort, outcome } from "../helpers/sockets.js";
import { inTerminal } from "../helpers/terminal.js";

const CRASH_AT = fileURLToPath(new URL("../helpers/crash-at.cjs", import.meta.url));

function withInput(args, input, options) {
  const child = tunnel(args, options);
  child.stdin.end(input);
  return child.exited;
}

test("a machine is invited, joins, is listed, and is revoked in every generation", async () => {
  const [operator, laptop] = [account({ TUNNEL_KEY: undefined }), account({ TUNNEL_KEY: "not even a key" })];
  const { address } = await echoServer();
  const server = await serverDaemon(
    ["--members-only", "--forward", `db=${address}`, "--forward", `web=${address}`],
    operator.options,
  );
  expect(existsSync(operator.home.path(".config"))).toBe(false);

  const invited = await operator.run("invite", "laptop", "--remote", server.address, "--forward", "db");
  expect(invited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^tunnel1_[\w-]+\n$/),
    stderr: expect.stringContaining("--forward db\n"),
  });
  const joined = await laptop.run("join", invited.stdout);
  expect(joined.stdout).toMatch(/^db +tcp\n\n.*try: tunnel client --listen \d+=db\n$/ms);
  const client = await daemon(["client", "--listen", "0=db"], laptop.options);
  const socket = dial(client.port);
  expect(await echoed(socket, "hello")).toBe("hello");

  const [table, carried, pinged] = await Promise.all([
    operator.run("members"),
    withInput(["client", "--stdio", "db"], "piped", laptop.options),
    laptop.run("ping"),
  ]);
  expect(table.stdout).toMatch(/^laptop +member +never +now +127\.0\.0\.1:\d+ +--forward db$/m);
  expect([carried.stdout, pinged.code]).toEqual(["piped", 0]);

  expect((await operator.run("upgrade")).code).toBe(0);
  expect(await echoed(socket, "again")).toBe("again");
  const ended = outcome(socket);
  expect(await operator.run("revoke", "laptop")).toMatchObject({ code: 0, stdout: "revoked laptop\n" });
  expect((await ended).ending).toBe("reset");
  expect(JSON.parse((await operator.run("members", "--json")).stdout)).toEqual([]);
  expect(readdirSync(operator.home.path(".config/tunnel"))).toEqual(["state"]);
  expect(readdirSync(laptop.home.path(".config/tunnel"))).toEqual(["identities", "profiles"]);
});

test("a join reuses its own profile, never overwrites another's, and tells a damaged, an expired and a spent token apart", async () => {
  const server = await startMemberServer();
  const [token, second, expired] = [
    await server.tokenFor("a"),
    await server.tokenFor("b"),
    await server.tokenFor("c", { valid: "1ms" }),
  ];
  const [laptop, thief] = [account(), account()];
  const saved = () =>
    ["profiles", "identities"].map((name) => filesIn(laptop.home.path(`.config/tunnel/${name}`)));
  const mailed = Buffer.from(`\ufeff> "${token.replace(/.{50}/g, "$&\r\n> ")}"\r\n`, "utf16le");
  expect(
    (await withInput(["join", "--profile", "work", "--header", "X-Team: blue"], mailed, laptop.options)).code,
  ).toBe(0);
  const before = saved();
  expect(JSON.parse(before[0]["work.json"]).client.header).toBe("X-Team: blue");

  const results = await Promise.all([
    laptop.run("join", token),
    laptop.run("join", second, "--profile", "work"),
    laptop.run("join", second.slice(0, -3)),
    laptop.run("join", expired),
    thief.run("join", token),
  ]);
  expect(results.map(({ code, stdout, stderr }) => `${code} ${stdout}${stderr}`)).toEqual(
    [
      /^0 joined, with the profile work/,
      /^1 .*never overwritten/,
      /^2 .*is damaged/,
      /^1 .*expired at/,
      /^1 .*someone else may have used it/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect([saved(), filesIn(thief.home.path(".config/tunnel/identities"))]).toEqual([before, {}]);
  expect(await server.listed()).toEqual(["invitation b", "member a"]);
});

test("a join on a terminal takes a pasted token of several lines, with no end of input", async () => {
  const server = await startMemberServer();
  const terminal = inTerminal("tunnel join");
  await terminal.shows(/paste the token/);
  terminal.type(`${(await server.tokenFor("laptop")).replace(/.{60}/g, "$&\n")}\n`);
  expect([await terminal.exitCode(), await server.listed()]).toEqual([0, ["member laptop"]]);
});

test("an invitation warns while the server's default state depends on the order of starting", async () => {
  const operator = account();
  const start = () => serverDaemon(["--forward", "80"], operator.options);
  const invite = async (name) =>
    (await operator.run("invite", name, "--name", "server", "--remote", "127.0.0.1:1")).stderr;
  await start();
  expect(await invite("alone")).not.toContain("warning");
  await start();
  expect(await invite("beside")).toContain("depends on the order of starting");
});

test("with no server running, the commands for members exit 1", async () => {
  const results = await Promise.all([["invite", "a"], ["members"], ["revoke", "a"]].map((args) => run(args)));
  for (const { code, stdout, stderr } of results)
    expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining("no server is running")]);
});

test.each([
  [1, "writing the draft", "invitation"],
  [2, "flushing it", "invitation"],
  [3, "renaming it", "invitation"],
  [4, "answering", "member"],
])("a join whose server is killed at step %i, before %s, can be run again", async (step, _what, kind) => {
  const listen = `127.0.0.1:${await freePort()}`;
  const first = await startMemberServer({ listen });
  const { state } = first;
  const token = await first.tokenFor("laptop");
  await first.close();
  const env = { CRASH_AT: step, NODE_OPTIONS: `--require "${CRASH_AT}"`, TUNNEL_STATE_DIR: state };
  const doomed = await daemon(["server", "--listen", listen, "--members-only"], { env });
  const identity = folder().path("identity");
  await expect(enrol(token, { identity })).rejects.toThrow("cannot enrol");
  expect((await doomed.exited).signal).toBe("SIGKILL");

  const server = await startMemberServer({ listen, state });
  expect(await server.listed()).toEqual([`${kind} laptop`]);
  const { port } = await startMember(await enrol(token, { identity }));
  expect(await echoed(dial(port), "hello")).toBe("hello");
  expect(Object.keys(filesIn(state))).toEqual(["identity", "members"]);
});

test("a server that is killed between its identity and its first list starts again, and keeps that identity", async () => {
  const state = folder().path("state");
  const operator = account({ STATE_DIRECTORY: state });
  const env = { ...operator.options.env, CRASH_AT: 3, NODE_OPTIONS: `--require "${CRASH_AT}"` };
  await serverDaemon(["--members-only"], { env });
  expect(await operator.run("invite", "laptop", "--remote", "127.0.0.1:1")).toMatchObject({
    code: 1,
    stdout: "",
  });
  const { identity, members } = filesIn(state);
  expect([identity, members]).toEqual([expect.stringContaining("tunnel_identity_"), undefined]);
  await (await startMemberServer({ state })).admit("laptop");
  expect(filesIn(state)).toEqual({ identity, members: expect.stringContaining('"member":"laptop"') });
});

test("with no room on the disk, an invitation, an enrolment and a revocation fail and change nothing", async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const first = await startMemberServer({ listen });
  const enrolled = await first.admit("laptop");
  const token = await first.tokenFor("guest");
  await first.close();
  const before = filesIn(first.state);
  const operator = account();
  const wrap = ["sh", "-c", 'ulimit -f 0; exec "$@"', "sh"];
  const args = [
    "server",
    "--listen",
    listen,
    "--members-only",
    "--state",
    first.state,
    "--forward",
    `db=${first.echo.address}`,
  ];
  const server = await daemon(args, { ...operator.options, wrap });
  const socket = dial((await startMember(enrolled)).port);

  const [invited, revoked, refusal] = await Promise.all([
    operator.run("invite", "new"),
    operator.run("revoke", "laptop"),
    enrolAnew(token).catch(String),
  ]);
  for (const result of [invited, revoked])
    expect(result).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("nothing has changed"),
    });
  expect(refusal).toContain("unable to save its list");
  await server.logged("enrolment failed");
  expect([filesIn(first.state), await echoed(socket, "hello")]).toEqual([before, "hello"]);
});

test("a damaged list stops the start and the check with its name and line, and only for the server that it belongs to", async () => {
  const { home, options, run: runAs } = account();
  const list = home.write(".config/tunnel/state/server/members", 'tunnel members 1\n\n{"member":"lap');
  const config = home.write("server.json", { server: { listen: "127.0.0.1:0", forward: 80 } });
  const [started, checked] = await Promise.all([
    runAs("server", "-c", config),
    runAs("check", config),
    daemon(["server", "-c", config, "--name", "other"], options),
  ]);
  for (const result of [started, checked])
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(`${list}:3: `) });
  expect(readFileSync(list, "utf8")).toMatch(/"lap$/);
});

test("identities that keygen makes work with no state, whatever the key variables hold, and with no usable home", async () => {
  const { path, write } = folder();
  const [own, laptop] = await Promise.all(
    ["server.id", "laptop.id"].map((name) => run(["keygen", "--identity", path(name)])),
  );
  const clients = [{ name: "laptop", publicKey: laptop.stdout.trim() }];
  const config = write("server.json", {
    server: { identity: "server.id", membersOnly: true, forward: 80, clients },
  });
  const env = { TUNNEL_KEY_FILE: path("missing"), HOME: config };
  const server = await serverDaemon(["-c", config], { env });
  const dialling = ["--remote", server.address, "--identity", path("laptop.id"), "--server-key", own.stdout];
  const [again, overwritten, targets, checked, both] = await Promise.all([
    run(["pubkey", path("laptop.id")]),
    run(["keygen", "--identity", path("laptop.id")]),
    run(["targets", ...dialling], { env }),
    run(["check", config], { env }),
    run(["ping", ...dialling, "--key-file", path("missing")]),
  ]);
  expect([again.stdout, overwritten.code, targets.code]).toEqual([laptop.stdout, 1, 0]);
  expect(checked.stdout).toContain(`public key of laptop: ${(await server.logged("link up")).fingerprint}`);
  expect(both).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("either an --identity or a shared key"),
  });
});
