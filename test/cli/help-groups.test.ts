import { expect, test } from "vitest";
import { COMMANDS } from "../../src/cli/commands.js";
import { FLAG_GROUPS, groupedCommands } from "../../src/cli/help-groups.js";
import { parseCommandLine } from "../../src/cli/parse.js";

const help = async (...words) =>
  (await parseCommandLine([...words, "--help"], { version: "0", description: "" })).text;

test("each flag of a role is in one group, and the groups name no other", () => {
  const flags = Object.keys({ ...COMMANDS.server.flags, ...COMMANDS.client.flags });
  expect(Object.values(FLAG_GROUPS).flat().sort()).toEqual(flags.sort());
});

test("each command is in one group", () => {
  const grouped = groupedCommands(COMMANDS).flatMap(([, commands]) => commands.map(([name]) => name));
  expect(grouped.sort()).toEqual(Object.keys(COMMANDS).sort());
});

test.each([
  ["server", "--allow-bind", "Access"],
  ["client", "--socks-auth-file", "Access"],
  ["client", "--via", "WebSocket, TLS and proxies"],
  ["server", "--listen", "Common options"],
])("the help of %s shows %s under %s", async (role, flag, heading) => {
  const group = (await help(role)).split("\n\n").find((part) => part.startsWith(`${heading}:`));
  expect(group).toContain(`  ${flag} `);
});

test("the first help gives each command one line", async () => {
  expect(await help()).toMatch(/^Keys and members:\n {2}invite /m);
  expect(await help()).not.toMatch(/^ {3}/m);
});

test("the help of service install points to the role's flags, and does not repeat them", async () => {
  const text = await help("service", "install", "client");
  expect(text).toMatch(/--system.*options of tunnel client/s);
  expect(text).not.toContain("--heartbeat");
});
