import { expect, test } from "vitest";
import { COMMANDS } from "../../src/cli/commands.js";
import { parseCommandLine } from "../../src/cli/parse.js";
import { run } from "../helpers/command.js";

const parse = (line) => parseCommandLine(line.split(" "), { version: "1", description: "" });
const complaint = (line) => parse(line).catch((error) => error.message);

test.each([
  [
    "client -N -L 1:a:2 -L3:b:4 -R 5:c:6 -D 7 -c f -i k -v",
    {
      listen: ["1:a:2", "3:b:4"],
      reverse: "5:c:6",
      socks: "7",
      config: "f",
      keyFile: "k",
      logLevel: "debug",
    },
  ],
  ["client -W h:22 -v --log-level trace", { stdio: "h:22", logLevel: "trace" }],
  [
    "server --allow-bind=false --log-streams yes --proxy-protocol",
    { allowBind: false, logStreams: true, proxyProtocol: true },
  ],
])("%s gives its options", async (line, flags) => {
  expect((await parse(line)).flags).toEqual(flags);
});

test.each([
  ["client --remote h:1 --allow-bind", "--allow-bind is an option of tunnel server, not of tunnel client"],
  ["--listen 1 server", "--listen is an option of tunnel server, not of tunnel itself"],
  ["server --listen 1 --socks 2", "allow its targets with --allow"],
  ["client --remote h:1 --daemon", "write --background"],
  ["-v", "write --version, or tunnel COMMAND -v"],
  ["client h:9000 1080", "as in: tunnel client --remote host:9000 --listen 1080"],
])("%s is told: %s", async (line, message) => {
  expect(await complaint(line)).toContain(message);
});

test.each([
  "client --remote h:1 --header Authorization: Bearer hunter2",
  "client h:1 --header=Authorization:hunter2",
  "client --remote h:1 -HAuthorization:hunter2",
  "client --remote h:1 --vai=http://ann:hunter2@h",
  "client h:1 --via ann:hunter2@h:3128",
  "client --remote h:1 --listen 2 ann:hunter2@h:3128",
  "client --remote h:1 --password=hunter2",
  "client --key hunter2 h:1",
  "client --remote h:1 --via me@corp.test:hunter2@h:2 1080",
  "client --remote wss://h/door?a='&token=hunter2 1080",
  "client wss://ann:hunter2@h/door?token=hunter2 1080",
])("the complaint about %s keeps the secret", async (line) => {
  expect(await complaint(line)).toMatch(/^(?!.*hunter2).+\)$/);
});

test("help puts the common options first, and leaves none out", async () => {
  for (const role of ["client", "server"]) {
    const flags = (await parse(`${role} --help`)).text.match(/(?<=^ {2}(-\w, )?--)[\w-]+/gm);
    expect(flags[0]).toBe(role === "client" ? "remote" : "listen");
    expect(flags).toHaveLength(Object.keys(COMMANDS[role].flags).length + ["verbose", "help"].length);
  }
});

test.each([
  ["--via", "http://ann:hunter2 again@h", "1080"],
  ["--listen", "2", "Authorization: Bearer hunter2"],
])("a secret with a space in it is kept too: %s %s %s", async (...words) => {
  const { code, stderr } = await run(["client", "--remote", "h:1", ...words]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/^(?!.*hunter2).+\)\n$/)]);
});
