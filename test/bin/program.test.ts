import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { BIN, tunnel } from "../helpers/command.js";
import { folder } from "../helpers/files.js";

/** A copy of bin/, in front of a bundle that the test writes. */
function installation() {
  const { path, write } = folder();
  cpSync(dirname(BIN), path("bin"), { recursive: true });
  write("package.json", { version: "1.0.0", description: "" });
  return {
    realBundle() {
      const filter = (file) => !file.includes(".cache");
      cpSync(join(BIN, "../../dist/command"), path("dist/command"), { recursive: true, filter });
    },
    bundle(body, atLoad = "") {
      const code = `(module, require) => { ${atLoad}; module.exports = { main() { ${body} } }; }`;
      write(
        "dist/command/tunnel.cjs",
        `${code}\n// sha256 ${createHash("sha256").update(code).digest("hex")}\n`,
      );
    },
    run: (...args) =>
      spawnSync(process.execPath, [path("bin/tunnel.js"), ...args], { encoding: "utf8", env: {} }),
    caches: () =>
      readdirSync(path("dist/command"))
        .filter((name) => name.includes(".cache"))
        .map((name) => path(`dist/command/${name}`)),
  };
}

test("the compile cache is saved once, and only its owner can change it", () => {
  const { bundle, run, caches } = installation();
  bundle("process.umask(0)");
  run();
  const [cache] = caches();
  const { ino, mode } = statSync(cache);
  expect(mode & 0o777).toBe(0o644);
  run();
  expect(caches().map((file) => statSync(file).ino)).toEqual([ino]);
});

test("V8 accepts the real command's cache, also from a run that compiled libsodium", () => {
  const { realBundle, run, caches } = installation();
  realBundle();
  const [first, second] = [1, 2].map(() => {
    expect(run("keygen").stdout).toMatch(/^[0-9a-f]{64}\n$/);
    return statSync(caches()[0]).ino;
  });
  expect(second).toBe(first);
});

test("a new bundle of the same length does not run from the old one's cache", () => {
  const { bundle, run } = installation();
  for (const word of ["old", "new"]) {
    bundle(`console.log("${word}")`);
    expect(run().stdout).toBe(`${word}\n`);
  }
});

test("a cache that V8 refuses is replaced", () => {
  const { bundle, run, caches } = installation();
  bundle('console.log("ran")');
  run();
  writeFileSync(caches()[0], "rubbish");
  expect(run().stdout).toBe("ran\n");
  expect(statSync(caches()[0]).size).toBeGreaterThan(100);
});

test("a cache with a bad block is not run, and is replaced", () => {
  const { realBundle, run, caches } = installation();
  realBundle();
  run("--help");
  const whole = readFileSync(caches()[0]);
  const damaged = Buffer.from(whole).fill(0, whole.length >> 1, (whole.length >> 1) + 4096);
  writeFileSync(caches()[0], damaged);
  expect(run("--help").status).toBe(0);
  expect(readFileSync(caches()[0]).equals(damaged)).toBe(false);
});

test("SIGHUP does not kill it while it loads, and SIGUSR1 opens no debugger", () => {
  const { bundle, run } = installation();
  const signals = 'process.kill(process.pid, "SIGHUP"); process.kill(process.pid, "SIGUSR1")';
  bundle('setImmediate(() => console.log(require("node:inspector").url()))', signals);
  expect(run()).toMatchObject({ status: 0, stdout: "undefined\n", stderr: "" });
});

test("with no bundle it says how to build one", () => {
  expect(installation().run()).toMatchObject({ status: 1, stderr: expect.stringContaining("run npm ci") });
});

/** Runs the real command with a script loaded ahead of it, and returns its standard error. */
async function withPreload(script, args, nodeOptions = "") {
  const NODE_OPTIONS = `${nodeOptions} --require ${folder().write("preload.cjs", script)}`;
  const child = tunnel(args, { env: { NODE_OPTIONS } });
  await child.exited;
  return child.logs.map(({ msg }) => msg).join("\n");
}

test.each([
  ["", /at .*print.* \(.*tunnel\.cjs:\d+/],
  ["--enable-source-maps", /src\/cli\/output\.ts:\d+/],
])("a stack trace leads to the code, with the Node options %j", async (nodeOptions, frame) => {
  const trace = "process.stdout.write = () => { console.error(new Error().stack); process.exit(1); };";
  expect(await withPreload(trace, ["--version"], nodeOptions)).toMatch(frame);
});
