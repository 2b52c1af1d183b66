import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import { describe, expect, test } from "vitest";
import { tunnel } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { startServer } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { echoServer, outcome, readBytes, serve } from "../helpers/sockets.js";
import { socketPair } from "../helpers/streams.js";
import { sleep, until } from "../helpers/wait.js";

/** Starts `tunnel client --stdio` against a server whose default target is `target`. */
async function carry(target, { args = [], stdin = "pipe", stdout = "pipe", wrap = [] } = {}) {
  const server = await startServer({ forward: target.address });
  const link = await relay(server.address.port);
  const command = ["client", "--remote", link.address, "--stdio", ...args];
  const child = tunnel(command, { stdio: [stdin, stdout, "pipe"], wrap });
  for (const descriptor of [stdin, stdout]) if (typeof descriptor === "number") closeSync(descriptor);
  return Object.assign(child, { link, server });
}

/** A real pipe. What Node calls a child's "pipe" is a socket. */
function pipe() {
  const path = folder().path("pipe");
  execFileSync("mkfifo", [path]);
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  return { writer: openSync(path, "w"), read: () => new Socket({ fd, writable: false }) };
}

test("standard output holds only payload, through a cut link and at the most talkative log level", async () => {
  const child = await carry(await echoServer(), { args: ["--log-level", "trace", "--lanes", 0] });
  const sent = bytesOf(1, 2 << 20);
  child.stdin.write(sent.subarray(0, 1 << 20));
  await once(child.stdout, "data");
  child.link.cut();
  child.stdin.end(sent.subarray(1 << 20));
  const { code, bytes, stderr } = await child.exited;
  expect([code, sha256(bytes), child.server.status().peers[0].resumes]).toEqual([0, sha256(sent), 1]);
  expect(stderr).toContain("link up");
});

test("the end of a file on standard input is a half-close, and a slow reader gets all of the answer", async () => {
  // More than a pipe holds, and little enough that the stream can finish while the rest waits.
  const sent = bytesOf(2, 70_000);
  const target = await serve(async (socket) => socket.end((await outcome(socket)).bytes));
  const { writer, read } = pipe();
  const child = await carry(target, { stdin: openSync(folder().write("in", sent), "r"), stdout: writer });
  await until(() => target.sockets[0]?.destroyed);
  await sleep(300);
  expect(sha256((await outcome(read())).bytes)).toBe(sha256(sent));
  expect(await child.exited).toMatchObject({ code: 0, stderr: "" });
});

describe("the target's half-close leaves standard input open, and", () => {
  async function afterHalfClose(stdout, awaitOutput) {
    const target = await serve((socket) => socket.end("bye"));
    const child = await carry(target, { stdout });
    await awaitOutput(child);
    child.stdin.end("one more thing");
    expect(await outcome(target.sockets[0])).toMatchObject({ text: "one more thing", ending: "end" });
    expect(await child.exited).toMatchObject({ code: 0, stderr: "" });
  }

  test("shuts down a socket", () =>
    afterHalfClose("pipe", async (child) => expect((await outcome(child.stdout)).text).toBe("bye")));

  test("closes a pipe", () => {
    const { writer, read } = pipe();
    return afterHalfClose(writer, async () => expect((await outcome(read())).text).toBe("bye"));
  });

  test("completes a file", () => {
    const path = folder().path("out");
    return afterHalfClose(openSync(path, "w"), () => until(() => readFileSync(path, "utf8") === "bye"));
  });
});

test("it shares a config file with a running client, and does without the ports that are taken", async () => {
  const [listen, admin] = await Promise.all([serve(), serve()]);
  const config = folder().write("config.json", { client: { listen: listen.port, admin: admin.port } });
  const child = await carry(await echoServer(), { args: ["--config", config] });
  child.stdin.end("hello");
  expect(await child.exited).toMatchObject({ code: 0, stdout: "hello", stderr: "" });
});

describe("the exit code is 1", () => {
  test("after a reset, with the bytes that came before it written", async () => {
    const target = await serve((socket) =>
      socket.once("data", () => socket.write("half", () => socket.resetAndDestroy())),
    );
    const child = await carry(target);
    child.stdin.write("go");
    expect(await child.exited).toMatchObject({
      code: 1,
      stdout: "half",
      stderr: expect.stringMatching("reset"),
    });
  });

  test("after a refusal, which the denied target never hears of", async () => {
    const target = await echoServer();
    const child = await carry(target, { args: [target.address], stdin: "ignore" });
    expect(await child.exited).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching("--allow"),
    });
    expect(await child.server.logged("--allow")).toMatchObject({ reason: "not_allowed" });
    expect(target.sockets).toEqual([]);
  });

  test("after a reset of standard input that comes together with data, and the target sees a reset", async () => {
    const [target, [application, stdin]] = [await serve(), await socketPair()];
    const child = await carry(target, { stdin });
    stdin.destroy();
    const ended = outcome(await until(() => target.sockets[0]));
    child.kill("SIGSTOP");
    await new Promise((written) => application.write("half", written));
    await once(application.resetAndDestroy(), "close");
    child.kill("SIGCONT");
    expect((await ended).ending).toBe("reset");
    expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("standard input") });
  });

  test("after the target's reset under inetd, and the application sees a reset", async () => {
    const [target, [application, socket]] = [await serve(), await socketPair()];
    const child = await carry(target, { stdin: socket, stdout: socket });
    socket.destroy();
    const far = await until(() => target.sockets[0]);
    far.write("half");
    await readBytes(application, 4);
    far.resetAndDestroy();
    expect([(await outcome(application)).ending, (await child.exited).code]).toEqual(["reset", 1]);
  });

  test("when the last write to a file is cut short", async () => {
    const target = await serve((socket) => socket.end(bytesOf(3, 1500)));
    const wrap = ["sh", "-c", 'ulimit -f 1; exec "$@"', "sh"];
    const child = await carry(target, { stdin: "ignore", stdout: openSync(folder().path("out"), "w"), wrap });
    expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("too large") });
  });

  test("when the reader goes away with bytes still to take, after the stream has finished", async () => {
    const target = await serve((socket) => socket.resume().end(bytesOf(4, 70_000)));
    const { writer, read } = pipe();
    const child = await carry(target, { stdin: "ignore", stdout: writer });
    await until(() => target.sockets[0]?.destroyed && child.server.status().peers[0].streams === 0);
    read().destroy();
    expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("standard output") });
  });

  test("when standard input cannot be read, which is not an empty input", async () => {
    const child = await carry(await echoServer(), { stdin: openSync(folder().root, "r") });
    expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("it is a folder") });
  });

  test("when the reader goes away, and the target sees a reset", async () => {
    const target = await serve();
    const child = await carry(target);
    child.stdin.write("go");
    const far = await until(() => target.sockets[0]);
    await readBytes(far, 2);
    await once(child.stdout.destroy(), "close");
    far.write("unread");
    expect((await outcome(far)).ending).toBe("reset");
    expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("standard output") });
  });
});

describe("the client lives as long as the caller at its pipes:", () => {
  test("past SIGHUP and the end of its input, for an answer that is still to come", async () => {
    const [target, { writer, read }] = [await serve(), pipe()];
    const child = await carry(target, { stdout: writer });
    child.stdin.end("question");
    const far = await until(() => target.sockets[0]);
    await once(far.resume(), "end");
    child.kill("SIGHUP");
    // Longer than it waits for last bytes once its caller has gone.
    await sleep(1300);
    far.end("answer");
    expect((await outcome(read())).text).toBe("answer");
    expect(await child.exited).toMatchObject({ code: 0, stderr: "" });
  });

  test("and no longer on a shell's pipe, which has no name to open it by", async () => {
    const wrap = ["sh", "-c", '"$@" | true', "sh"];
    const child = await carry(await serve(), { stdin: "ignore", wrap });
    expect((await child.exited).stderr).toMatch("reader has gone");
  });

  test("and no longer, though the target is silent and no signal comes", async () => {
    const [target, { writer, read }] = [await serve(), pipe()];
    const [onPipe, onSocket] = await Promise.all([carry(target, { stdout: writer }), carry(target)]);
    await until(() => target.sockets.length === 2);
    for (const end of [onPipe.stdin, read(), onSocket.stdin, onSocket.stdout]) end.destroy();
    for (const child of [onPipe, onSocket]) {
      expect(await child.exited).toMatchObject({ code: 1, stderr: expect.stringMatching("reader has gone") });
    }
  });
});
