// Makes the command as one file that needs no Node: `npm run binary`, or `npm run binary -- TARGET...`.
import { createHash } from "node:crypto";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { bundle } from "./lib/bundle.js";
import { output } from "./lib/commands.js";
import { bundledPackages, licenses } from "./lib/licenses.js";
import { fetchNode } from "./lib/node-packages.js";
import { inProject, scratchFolder } from "./lib/project.js";

/** The Node inside the file. It also does the building, since `--build-sea` is newer than the oldest supported. */
const NODE_VERSION = "26.15.0";
const TARGETS = {
  "linux-x64": { file: "tunnel-linux-x64", prebuild: "linux-x64" },
  "linux-arm64": { file: "tunnel-linux-arm64", prebuild: "linux-arm64" },
  "win-x64": { file: "tunnel-win-x64.exe", prebuild: "win32-x64" },
};
const HOST = `${process.platform}-${process.arch}`;
const ADDON = inProject("node_modules/sodium-native");

/** The file starts as bin/tunnel.js does, with the program itself in place of its loader. */
const withoutLoader = {
  name: "without-loader",
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\/program\.js$/ }, ({ resolveDir }) =>
      resolveDir === inProject("bin") ? { path: inProject("src/cli/main.ts") } : undefined,
    );
  },
};

/** Writes what is the same for every target into `folder`. */
async function writeSharedParts(folder, node) {
  const { outputFiles, metafile } = await bundle({
    entryPoints: ["bin/tunnel.js"],
    plugins: [withoutLoader],
  });
  writeFileSync(join(folder, "tunnel.cjs"), outputFiles[0].contents);
  writeFileSync(
    join(folder, "licenses.txt"),
    licenses([inProject(), ...bundledPackages(metafile), ADDON, node.folder]),
  );
}

/** Returns the path of the file. */
function assemble(target, folder, node) {
  const { file, prebuild } = TARGETS[target];
  const path = inProject("build", file);
  const config = {
    main: "tunnel.cjs",
    executable: fetchNode(target, NODE_VERSION).program,
    output: `${path}.draft`,
    assets: {
      "sodium-native.node": join(ADDON, "prebuilds", prebuild, "sodium-native.node"),
      "licenses.txt": "licenses.txt",
    },
    // A compile cache is good only for the platform that made it.
    useCodeCache: target === HOST,
    execArgv: ["--disable-sigusr1"],
    disableExperimentalSEAWarning: true,
  };
  writeFileSync(join(folder, "sea.json"), JSON.stringify(config));
  output([node.program, "--build-sea", "sea.json"], { cwd: folder });
  renameSync(config.output, path); // Unlike a write, this works while the old file is running.
  return path;
}

async function main(targets) {
  const unknown = targets.find((target) => !Object.hasOwn(TARGETS, target));
  if (!Object.hasOwn(TARGETS, HOST)) throw new Error("this runs on Linux, on x64 or arm64");
  if (unknown)
    throw new Error(`there is no target ${unknown} (choose from ${Object.keys(TARGETS).join(", ")})`);
  const node = fetchNode(HOST, NODE_VERSION);
  const folder = scratchFolder();
  await writeSharedParts(folder, node);
  for (const target of targets) {
    const path = assemble(target, folder, node);
    const line = `${createHash("sha256").update(readFileSync(path)).digest("hex")}  ${basename(path)}`;
    writeFileSync(`${path}.sha256`, `${line}\n`);
    console.log(line);
  }
}

main(process.argv.length > 2 ? process.argv.slice(2) : [HOST]).catch((error) => {
  console.error(`binary: ${error.message}`);
  process.exitCode = 1;
});
