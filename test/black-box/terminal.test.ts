import { describe, expect, test } from "vitest";
import { startServer } from "../helpers/library.js";
import { dial, echoed, echoServer, exchange, outcome, serve } from "../helpers/sockets.js";
import { inTerminal, Key } from "../helpers/terminal.js";
import { until } from "../helpers/wait.js";

/** A linked client in a terminal, with one stream open. */
async function client(rest = "") {
  const server = await startServer({ forward: (await echoServer()).address, allowReverse: 0 });
  const terminal = inTerminal(`tunnel client --remote ${server.address.port} --listen 0 ${rest}`);
  const log = () => terminal.screen() + terminal.read("log");
  const port = Number((await until(() => log().match(/127\.0\.0\.1:(\d+)/)))[1]);
  const open = dial(port);
  const echoes = async () => expect(await echoed(open, "hi")).toBe("hi");
  await echoes();
  return { ...terminal, server, port, open, echoes };
}

describe("a role in a terminal", () => {
  test("says what reaches what, reloads on SIGHUP, and explains Ctrl-C", async () => {
    const terminal = await client("-L 0:db.test:5432 -L 0/udp=dns -D 0 -R 0:localhost:3000");
    await terminal.shows(/listening on 127\.0\.0\.1:\d+ -> the server's default target/);
    await terminal.shows(/listening on 127\.0\.0\.1:\d+ -> db\.test:5432, from the server/);
    await terminal.shows(/listening on 127\.0\.0\.1:\d+\/udp -> the server's target dns/);
    await terminal.shows(/listening on 127\.0\.0\.1:\d+ -> any target that the server allows/);
    await terminal.shows(/127\.0\.0\.1:\d+ on the server -> localhost:3000/);
    await terminal.signal("SIGHUP");
    await terminal.shows("reloaded");

    terminal.type(Key.interrupt);
    await terminal.shows(/waiting for 1 open stream, for up to 30s \(press Ctrl-C again to stop at once\)/);
    await terminal.echoes();
    terminal.type(Key.interrupt);
    expect((await outcome(terminal.open)).ending).toBe("reset");
    expect(await terminal.exitCode()).toBe(0);
  });

  test("names a server's targets, and stops at once on Ctrl-C when it has nothing to wait for", async () => {
    const terminal = inTerminal("tunnel server --listen 127.0.0.1:0 --forward 80 --forward dns=53/udp");
    await terminal.shows(/forwarding \(default\) -> localhost:80\s.*forwarding dns -> localhost:53\/udp/s);
    terminal.type(Key.interrupt);
    expect(await terminal.exitCode()).toBe(0);
  });

  test("carries traffic while it is paused, shows the log afterwards, and can exit while paused", async () => {
    const terminal = await client("--log-streams");
    terminal.type(Key.pause);
    // Once the pause has taken hold, a line stays off the screen.
    const shown = () => terminal.screen().split("stream closed").length - 1;
    let logged = 0;
    const logOneLine = async () => {
      expect((await exchange(dial(terminal.port), "hello")).text).toBe("hello");
      logged++;
    };
    await until(() => logOneLine().then(() => logged > shown() + 5));
    terminal.type(Key.resume);
    await until(() => shown() === logged);

    terminal.type(Key.pause);
    await until(() => logOneLine().then(() => logged > shown() + 5));
    terminal.open.end();
    await terminal.signal("SIGTERM");
    expect(await terminal.exitCode()).toBe(0);
  });

  test.each([
    ["before", ["close", "hangUp"]],
    ["after", ["hangUp", "close"]],
  ])("drains and exits 0 when the window closes %s its SIGHUP", async (_when, steps) => {
    const terminal = await client();
    for (const step of steps) await terminal[step]();
    await until(async () => (await exchange(dial(terminal.port), "x")).text !== "x");
    await terminal.echoes();
    terminal.open.end();
    expect((await outcome(terminal.open)).ending).toBe("end");
    expect(await terminal.exitCode()).toBe(0);
  });

  test("outlives it if the log is redirected, and resets its streams on SIGQUIT", async () => {
    const terminal = await client("2> log");
    await terminal.close();
    await terminal.hangUp();
    await until(() => terminal.read("log").includes("reloaded"));
    await terminal.echoes();
    await terminal.signal("SIGQUIT");
    expect((await outcome(terminal.open)).ending).toBe("reset");
    expect(await terminal.exitCode()).toBe(131);
  });
});

describe("--stdio", () => {
  /** `wrap` puts the command into a line of shell. Resolves once the target has the connection. */
  async function carrying(wrap) {
    const target = await serve();
    const server = await startServer({ forward: target.address });
    const terminal = inTerminal(wrap(`tunnel client --remote ${server.address.port} --stdio`));
    return { ...terminal, far: await until(() => target.sockets[0]) };
  }

  test.each([
    ["Ctrl-C", (terminal) => terminal.type(Key.interrupt)],
    ["a closed window", (terminal) => terminal.close()],
  ])("on the terminal itself is reset by %s", async (_name, act) => {
    const terminal = await carrying(String);
    const ended = outcome(terminal.far);
    await act(terminal);
    expect([(await ended).ending, await terminal.exitCode()]).toEqual(["reset", 1]);
  });

  test("shares its caller's deafness to every signal of the terminal", async () => {
    const terminal = await carrying(
      (command) => `mkfifo loop; (trap '' HUP INT QUIT; cat < loop | ${command} > loop; exit $?)`,
    );
    const echoes = async () => expect(await echoed(terminal.far, "hi")).toBe("hi");
    await echoes();
    for (const signal of ["SIGINT", "SIGQUIT", "SIGINT"]) await terminal.signal(signal).then(echoes);
    await terminal.close();
    await terminal.hangUp().then(echoes);
    terminal.far.end();
    expect([(await outcome(terminal.far)).ending, await terminal.exitCode()]).toEqual(["end", 0]);
  });
});
