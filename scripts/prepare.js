// Builds dist/ for `npm ci`, `npm pack` and installs from a git URL.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, rmSync, writeFileSync } from "node:fs";

const run = (command) => execSync(command, { stdio: ["ignore", 2, 2] });

// A global install from a git URL runs this script without the development dependencies.
if (!existsSync("node_modules/typescript")) run("npm ci --global=false --include=dev --ignore-scripts");
rmSync("dist", { recursive: true, force: true });
run("npm run --silent --global=false build");
writeFileSync("dist/tunnel.1", execFileSync(process.execPath, ["bin/tunnel.js", "man"]));
