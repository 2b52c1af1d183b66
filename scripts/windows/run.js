// Tests the package on Windows Node, and the Windows file, under Wine. It needs Debian's wine, wine64 and openssl.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, copyFileSync, existsSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { makeCertificate } from "../lib/certificate.js";
import { runChecks, until } from "../lib/checks.js";
import { attempt, installed, output } from "../lib/commands.js";
import { fetchNode, WINDOWS_NODE } from "../lib/node-packages.js";
import { inProject, scratchFolder } from "../lib/project.js";
import { assertEchoes, dial, MIB, serveEcho } from "../lib/traffic.js";
import { KEY, startRole } from "../lib/tunnel.js";

if (!installed("wine")) {
  console.error("windows: this needs Wine (on Debian: apt-get install wine wine64)");
  process.exit(1);
}
// Ends whatever still runs in this Wine folder, before the folder goes.
process.on("exit", () => attempt(["wineserver", "--kill"], { env }));
const scratch = scratchFolder();
const env = { PATH: process.env.PATH, HOME: scratch, WINEPREFIX: join(scratch, "wine"), WINEDEBUG: "-all" };
output(["wine", "winecfg", "-v", "win10"], { env, stdio: "ignore" });

const onWindows = (path) => `Z:${path.replaceAll("/", "\\")}`;
const node = onWindows(fetchNode("win-x64", WINDOWS_NODE).program);
// Away from the checkout, so that it can lean on nothing there.
copyFileSync(inProject("build/tunnel-win-x64.exe"), join(env.WINEPREFIX, "drive_c/tunnel.exe"));
const BUILDS = {
  package: [node, onWindows(inProject("bin/tunnel.js"))],
  file: ["C:\\tunnel.exe"],
};

function checkInside(name, command) {
  const folder = join(env.WINEPREFIX, "drive_c", name);
  mkdirSync(folder);
  makeCertificate(folder);
  // Windows Node cannot write to a Unix pipe.
  const report = join(scratch, `${name}.txt`);
  const file = openSync(report, "w");
  const script = onWindows(inProject("scripts/windows/inside.js"));
  const options = { env, stdio: ["ignore", file, file], timeout: 600_000 };
  const { status } = attempt(["wine", node, script, `C:\\${name}`, ...command], options);
  closeSync(file);
  console.log(readFileSync(report, "utf8").trim().replace(/^/gm, "      "));
  assert.equal(status, 0, "see above");
}

/** `script` gives the server a terminal, of which Wine makes a console. Its client is this build on Linux. */
async function checkCtrlC(name, command) {
  const log = join(scratch, `${name}.log`);
  const words = [
    "wine",
    ...command,
    "server",
    "--listen",
    "127.0.0.1:0",
    "--forward",
    (await serveEcho()).port,
  ];
  const line = `exec ${words.map((word) => `'${word}'`).join(" ")} 2>'${log}'`;
  const terminal = spawn("script", ["--quiet", "--return", "--command", line, "/dev/null"], {
    env: { ...env, TUNNEL_KEY: KEY },
    stdio: ["pipe", "ignore", "inherit"],
  });
  const exited = once(terminal, "exit");
  const read = () => (existsSync(log) ? readFileSync(log, "utf8") : "");
  const logged = (pattern) =>
    until(
      () => read().match(pattern),
      () => `${pattern} is not in the log:\n${read()}`,
    );

  const [, port] = await logged(/"port":(\d+)/);
  const linux = { command: [process.execPath, inProject("bin/tunnel.js")] };
  const client = await startRole(linux, ["client", "--remote", `127.0.0.1:${port}`, "--listen", 0]);
  const open = dial(client.port);
  open.write("x");
  await until(
    () => open.read(1),
    () => "nothing came back",
  );
  terminal.stdin.write("\x03");
  await logged(/draining/);
  await assertEchoes(MIB, open);
  assert.deepEqual(await exited, [0, null]);
}

const checks = {};
for (const [name, command] of Object.entries(BUILDS)) {
  checks[`the ${name} passes the checks above`] = () => checkInside(name, command);
  checks[`Ctrl-C lets the ${name} finish an open stream, and exit 0`] = () => checkCtrlC(name, command);
}
await runChecks(checks);
