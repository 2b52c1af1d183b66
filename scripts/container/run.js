// Builds the Dockerfile and tests the image. docs/deployment.md has the options.

import { parseArgs } from "node:util";
import { runChecks } from "../lib/checks.js";
import { installed, show } from "../lib/commands.js";
import { inProject, scratchFolder } from "../lib/project.js";
import { makeChecks } from "./checks.js";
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
  show([...command, "build", ...flags, inProject()]);
}

async function main() {
  const { values } = parseArgs({ options: OPTIONS });
  if (values.help) return console.log(USAGE);
  const command = engineCommand(values);
  build(command, values);
  const engine = new Engine(command, values.tag);
  process.on("exit", () => engine.removeAll());
  await runChecks(makeChecks(engine, scratchFolder()));
}

main().catch((error) => {
  console.error(`container: ${error.message}`);
  process.exit(1);
});
