// Copies the single file to an empty folder, and uses it there with an empty PATH. `npm run binary` makes it.
// For another processor: node scripts/check-binary.js FILE EMULATOR...
import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { makeCertificate } from "./lib/certificate.js";
import { runChecks } from "./lib/checks.js";
import { attempt } from "./lib/commands.js";
import { assertDownloadsAmongStrangers } from "./lib/download.js";
import { everydayChecks, startPair } from "./lib/everyday.js";
import { inProject, scratchFolder } from "./lib/project.js";
import { assertEchoes, dial, MIB, serveEcho } from "./lib/traffic.js";
import { run, start } from "./lib/tunnel.js";

const [file = inProject(`build/tunnel-linux-${process.arch}`), ...emulator] = process.argv.slice(2);
const manifest = JSON.parse(readFileSync(inProject("package.json"), "utf8"));
const [home, temporary] = [scratchFolder(), scratchFolder()];
copyFileSync(file, join(home, "tunnel"));
const build = {
  command: [...emulator, join(home, "tunnel")],
  cwd: home,
  env: { PATH: "", TMPDIR: temporary },
};

/** The same file, with a temporary folder of its own that is mounted with `option`. */
function withMount(option) {
  const script = `/bin/mount -t tmpfs -o ${option} none "$TMPDIR" && exec "$@"`;
  return {
    ...build,
    command: [
      "/usr/bin/unshare",
      "--map-root-user",
      "--mount",
      "/bin/sh",
      "-c",
      script,
      "-",
      ...build.command,
    ],
  };
}

async function assertFallsBack(hindered) {
  const { server, client } = await startPair(hindered, await serveEcho());
  await assertEchoes(MIB, dial(client.port));
  assert(
    (await server.logged(/wasm back end/)).reason.includes(temporary),
    "the warning does not name the folder",
  );
  const insisting = start(hindered, [
    "server",
    "--listen",
    "127.0.0.1:0",
    "--forward",
    1,
    "--backend",
    "native",
  ]);
  assert.equal(await insisting.exited, 1);
}

// An emulator never asks the kernel to execute the file, so noexec would not stop it.
const canMount =
  emulator.length === 0 && attempt(["unshare", "--map-root-user", "--mount", "true"]).status === 0;
if (!canMount)
  console.log("skip  a read-only and a noexec disk, which need a mount namespace and no emulator");

await runChecks({
  ...(await everydayChecks(build, makeCertificate(scratchFolder()))),

  "the README's two commands carry a download while the fuzzer runs": () =>
    assertDownloadsAmongStrangers(build),

  "the unpacked add-on has no name that another user could swap"() {
    assert.deepEqual([readdirSync(temporary), readdirSync(home)], [[], ["tunnel"]]);
  },

  "with no temporary folder it uses wasm, and says why": () =>
    assertFallsBack({ ...build, env: { ...build.env, TMPDIR: join(temporary, "missing") } }),

  ...(canMount && {
    "on a read-only disk it does the same": () => assertFallsBack(withMount("ro")),
    "on a noexec disk it does the same": () => assertFallsBack(withMount("noexec")),
  }),

  async "it prints its man page, and a unit that runs this very file"() {
    assert.match(await run(build, ["man"]), /^\.SS tunnel licenses$/m);
    const unit = await run(build, ["service", "install", "client", "--remote", "host:1", "-L", 0, "--print"]);
    assert(unit.includes(`\nExecStart=${join(home, "tunnel")} client `), unit);
  },

  async "it knows its version, and carries its licences"() {
    assert.equal(await run(build, ["--version"]), `${manifest.version}\n`);
    assert.match(await run(build, ["version", "--verbose"]), /^commit: \w+.*^back end: native$/ms);
    const printed = await run(build, ["licenses"]);
    const { name, dependencies } = manifest;
    for (const part of [name, ...Object.keys(dependencies), "sodium-native"]) {
      assert(printed.includes(`== ${part} `), `the licence of ${part} is missing`);
    }
    assert.match(printed, /Copyright Node.js contributors/);
  },
});
