// A substitute for node:24-slim, made from this machine's Debian mirror and npm registry with no image pull.
import { copyFileSync, cpSync, existsSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { attempt, output, show } from "../lib/commands.js";

export const STAND_IN = "localhost/tunnel-stand-in:24";

/** Does nothing if the image is there from an earlier run. */
export function makeStandIn(podman) {
  if (attempt([...podman, "image", "exists", STAND_IN]).status === 0) return;
  if (process.getuid() !== 0) throw new Error("debootstrap needs root to make the stand-in base");
  const scratch = mkdtempSync(join(tmpdir(), "tunnel-stand-in-"));
  const root = join(scratch, "root");
  const archive = join(scratch, "root.tar");
  try {
    const { suite, mirror } = debianSource();
    show(["debootstrap", "--variant=minbase", suite, root, mirror]);
    rmSync(join(root, "var/cache/apt"), { recursive: true });
    addNode(root, scratch);
    output(["chroot", root, "useradd", "--uid", "1000", "--user-group", "--create-home", "node"]);
    output(["tar", "--create", "--file", archive, "--directory", root, "."]);
    const path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
    show([...podman, "import", "--change", path, archive, STAND_IN]);
  } finally {
    // A debootstrap that was cut short can leave /proc mounted in there.
    attempt(["rm", "--recursive", "--force", "--one-file-system", scratch]);
  }
}

/** Build flags that let npm reach the registry as it does on this machine. Mounts leave nothing in a layer. */
export function standInBuildFlags() {
  const setting = (name) => output(["npm", "config", "get", name]);
  const mounts = [
    [setting("globalconfig"), "/usr/local/etc/npmrc"],
    [setting("userconfig"), "/root/.npmrc"],
    [setting("cafile"), setting("cafile")],
  ].filter(([file]) => existsSync(file));
  return ["--pull=never", "--network=host", ...mounts.map(([from, to]) => `--volume=${from}:${to}:ro`)];
}

function debianSource() {
  const query = ["apt-get", "indextargets", "--format", "$(CODENAME) $(REPO_URI)", "Label: Debian"];
  const sources = output(query)
    .split("\n")
    .map((line) => line.split(" "));
  const [suite, mirror] = sources.find(([codename]) => /^[a-z]+$/.test(codename)) ?? [];
  if (mirror === undefined) throw new Error("apt knows no Debian mirror (on Debian, run apt-get update)");
  return { suite, mirror };
}

function addNode(root, scratch) {
  const node = `node-linux-${process.arch}`;
  show(["npm", "install", "--prefix", scratch, "--ignore-scripts", "--no-audit", `${node}@24`, "npm@11"]);
  const local = join(root, "usr/local");
  copyFileSync(join(scratch, "node_modules", node, "bin/node"), join(local, "bin/node"));
  cpSync(join(scratch, "node_modules/npm"), join(local, "lib/node_modules/npm"), { recursive: true });
  symlinkSync("../lib/node_modules/npm/bin/npm-cli.js", join(local, "bin/npm"));
}
