// Upgrades an installed package, and the single file that `npm run binary` has made, while they carry traffic.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { copyFile, rename } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { buildRelease, RELEASES } from "./build-release.js";
import { runChecks } from "./lib/checks.js";
import { inProject, scratchFolder } from "./lib/project.js";
import { upgradeUnderLoad } from "./lib/upgrades.js";

const work = scratchFolder();
const exec = async (file, ...args) => (await promisify(execFile)(file, args, { cwd: work })).stdout.trim();
const tell = ({ connections, longest }) =>
  console.log(`${connections} new connections, the slowest in ${longest} ms`);

async function installVersion(version) {
  const manifest = join(work, "package/package.json");
  writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, "utf8")), version }));
  await exec("tar", "-czf", `${version}.tgz`, "package");
  await exec(
    "npm",
    "install",
    "--global",
    "--prefix",
    work,
    "--no-audit",
    "--prefer-offline",
    `./${version}.tgz`,
  );
  return (generation, printed) => {
    assert.equal(generation.version, version);
    assert(printed.includes(`to ${version};`), printed);
  };
}

async function replaceFile() {
  await copyFile(inProject(`build/tunnel-linux-${process.arch}`), join(work, "new"));
  await rename(join(work, "new"), join(work, "tunnel"));
  return ({ pid }) => assert.equal(statSync(`/proc/${pid}/exe`).ino, statSync(join(work, "tunnel")).ino);
}

const buildIn = (folder) => ({ command: [process.execPath, join(folder, "bin/tunnel.js")] });
/** A server that knows no tickets cannot move a reverse port without closing it for a moment. */
const besideReleases = RELEASES.flatMap(({ commit, lanes: knowsTickets }) =>
  (knowsTickets ? ["client", "server"] : ["client"]).map((role) => [
    `a ${role} of ${commit} notices nothing of the other role's upgrades`,
    async () => {
      const fixed = { [role]: buildIn(buildRelease(commit)) };
      const check = ({ draining }) => assert.equal(draining, false);
      tell(await upgradeUnderLoad(buildIn(inProject()), () => check, { fixed }));
    },
  ]),
);

await runChecks({
  ...Object.fromEntries(besideReleases),

  async "the package is upgraded with no byte lost and no connection refused"() {
    await exec("tar", "-xzf", (await exec("npm", "pack", "--silent", inProject("."))).split("\n").at(-1));
    await installVersion("9.0.0");
    const build = { command: [join(work, "bin/tunnel")], env: { PATH: process.env.PATH } };
    tell(await upgradeUnderLoad(build, (round) => installVersion(`9.${round}.0`)));
  },

  async "so is the single file, over WebSocket"() {
    await replaceFile();
    tell(
      await upgradeUnderLoad({ command: ["tunnel"], env: { PATH: work } }, replaceFile, { scheme: "ws://" }),
    );
  },
});
