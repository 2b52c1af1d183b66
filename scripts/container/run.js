// Builds the Dockerfile and tests the image. docs/deployment.md has the options.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { makeChecks } from "./checks.js";
import { installed, show } from "./commands.js";
import { Engine } from "./engine.js";
import { makeStandIn, STAND_IN, standInBuildFlags } from "./stand-in.js";

const USAGE = `Usage: node scripts/container/run.js [options]

  --engine NAME  docker or podman (default: the first that is installed)
  --tag NAME     what to call the image (default: localhost/tunnel)
  --base IMAGE   build on this, in place of Node 24 slim
  --stand-in     make a base without pulling an image (needs Debian, root, podman and debootstrap)`;

const OPTIONS = {
  engine: { type: "string" },
  tag: { type: "string", default: "localhost/tunnel" },
  base: { type: "string" },
  "stand-in": { type: "boolean" },
  help: { type: "boolean" },
};

function engineCommand({ engine, "stand-in": standIn }) {
  const candidates = standIn ? ["podman"] : ["docker", "podman"];
  const name = candidates.find((name) => name === (engine ?? name) && installed(name));
  if (name === undefined) throw new Error(`this needs ${candidates.join(" or ")}, installed and chosen`);
  // A machine that cannot pull is often a sandbox, with a cgroup layout that crun refuses.
  return standIn && installed("runc") ? [name, "--runtime=runc"] : [name];
}

function build(command, { tag, base, "stand-in": standIn }) {
  if (standIn && base) throw new Error("give --base or --stand-in, not both");
  const flags = [`--tag=${tag}`];
  // Podman's default image format has no health check.
  if (command[0] === "podman") flags.push("--format=docker");
  if (standIn) {
    makeStandIn(command);
    flags.push(...standInBuildFlags());
  }
  if (standIn || base) flags.push(`--build-arg=BASE=${base ?? STAND_IN}`);
  show([...command, "build", ...flags, fileURLToPath(new URL("../..", import.meta.url))]);
}

/** Resolves to the number of checks that failed. */
async function check(engine) {
  const scratch = mkdtempSync(join(tmpdir(), "tunnel-check-"));
  process.on("exit", () => {
    engine.removeAll();
    rmSync(scratch, { recursive: true });
  });
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

  const checks = Object.entries(makeChecks(engine, scratch));
  let failed = 0;
  for (const [claim, run] of checks) {
    try {
      await run();
      console.log(`ok    ${claim}`);
    } catch (error) {
      failed++;
      console.log(`FAIL  ${claim}\n${error.message}`);
    }
  }
  console.log(`${checks.length - failed} passed, ${failed} failed`);
  return failed;
}

async function main() {
  const { values } = parseArgs({ options: OPTIONS });
  if (values.help) return console.log(USAGE);
  const command = engineCommand(values);
  build(command, values);
  const failed = await check(new Engine(command, values.tag));
  // A failed check can leave a transfer waiting, and only the exit removes its container.
  process.exit(failed === 0 ? 0 : 1);
}

main().catch((error) => {
  console.error(`container: ${error.message}`);
  process.exit(1);
});
