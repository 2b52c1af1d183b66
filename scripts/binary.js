// Makes the command as one file that needs no Node: `npm run binary`, or `npm run binary -- TARGET...`.
import { createHash } from "node:crypto";
import { copyFileSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "./lib/bundle.js";
import { output } from "./lib/commands.js";
import { bundledPackages, licenses } from "./lib/licenses.js";
import { fetchNode, LINUX_NODE, WINDOWS_NODE } from "./lib/node-packages.js";
import { inProject, scratchFolder } from "./lib/project.js";

const TARGETS = {
  "linux-x64": { file: "tunnel-linux-x64", prebuild: "linux-x64", version: LINUX_NODE, pack: packForLinux },
  "linux-arm64": {
    file: "tunnel-linux-arm64",
    prebuild: "linux-arm64",
    version: LINUX_NODE,
    pack: packForLinux,
  },
  "win-x64": {
    file: "tunnel-win-x64.exe",
    prebuild: "win32-x64",
    version: WINDOWS_NODE,
    pack: packForWindows,
  },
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

function packForLinux(runBuilder, executable, path) {
  runBuilder("--build-sea", { executable, output: path, execArgv: ["--disable-sigusr1"] });
}

/** This Node is older than `--build-sea`, and takes two steps. */
async function packForWindows(runBuilder, executable, path) {
  const { inject } = await import("postject");
  runBuilder("--experimental-sea-config", { output: path });
  const blob = readFileSync(path);
  copyFileSync(executable, path);
  await inject(path, "NODE_SEA_BLOB", blob, {
    sentinelFuse: "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2",
  });
}

/** Returns the file's line for `sha256sum --check`. */
async function make(target, { files, metafile }) {
  const { file, prebuild, version, pack } = TARGETS[target];
  // Only the same version of Node can prepare what goes inside.
  const builder = fetchNode(HOST, version);
  const folder = scratchFolder();
  const write = (name, content) => writeFileSync(join(folder, name), content);
  for (const [name, content] of Object.entries(files)) write(name, content);
  write("licenses.txt", licenses([inProject(), ...bundledPackages(metafile), ADDON, builder.folder]));
  const config = {
    main: "tunnel.cjs",
    assets: {
      "sodium-native.node": join(ADDON, "prebuilds", prebuild, "sodium-native.node"),
      "licenses.txt": "licenses.txt",
    },
    // A compile cache is good only for the platform that made it.
    useCodeCache: target === HOST,
    disableExperimentalSEAWarning: true,
  };
  const runBuilder = (flag, more) => {
    write("sea.json", JSON.stringify({ ...config, ...more }));
    output([builder.program, flag, "sea.json"], { cwd: folder });
  };

  const path = inProject("build", file);
  await pack(runBuilder, fetchNode(target, version).program, `${path}.draft`);
  renameSync(`${path}.draft`, path); // Unlike a write, this works while the old file is running.
  const line = `${createHash("sha256").update(readFileSync(path)).digest("hex")}  ${file}`;
  writeFileSync(`${path}.sha256`, `${line}\n`);
  return line;
}

async function main(targets) {
  const unknown = targets.find((target) => !Object.hasOwn(TARGETS, target));
  if (!Object.hasOwn(TARGETS, HOST)) throw new Error("this runs on Linux, on x64 or arm64");
  if (unknown)
    throw new Error(`there is no target ${unknown} (choose from ${Object.keys(TARGETS).join(", ")})`);
  const bundled = await bundle({ entryPoints: ["bin/tunnel.js"], plugins: [withoutLoader] });
  for (const target of targets) console.log(await make(target, bundled));
}

main(process.argv.length > 2 ? process.argv.slice(2) : [HOST]).catch((error) => {
  console.error(`binary: ${error.message}`);
  process.exitCode = 1;
});
