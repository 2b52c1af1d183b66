import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createRequire } from "node:module";
import { homedir, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { getAsset, isSea } from "node:sea";

const FILE = "sodium-native.node";

/** The bare binding of sodium-native, or why it is not to be had. */
export type Addon = { binding: unknown; failure?: undefined } | { binding?: undefined; failure: string };

let addon: Addon | undefined;

/** Tries once: from the installed package, or from inside the single-file build. */
export function loadAddon(): Addon {
  try {
    addon ??= { binding: isSea() ? fromAsset() : fromPackage() };
  } catch (error) {
    addon = { failure: (error as Error).message.replace(/\n.*/s, "") };
  }
  return addon;
}

/** The package's own loader finds the same file, but takes ten times as long. */
function fromPackage(): unknown {
  const require = createRequire(import.meta.url);
  const { platform, arch } = process;
  const libc = platform === "linux" && existsSync("/etc/alpine-release") ? "-musl" : "";
  return require(
    join(dirname(require.resolve("sodium-native")), "prebuilds", `${platform}-${arch}${libc}`, FILE),
  );
}

function fromAsset(): unknown {
  const bytes = Buffer.from(getAsset(FILE));
  return process.platform === "win32" ? fromProfile(bytes) : fromNamelessFile(bytes);
}

/** The file loses its name while it is still empty, and is loaded by its descriptor, so nobody can swap it. */
function fromNamelessFile(bytes: Buffer): unknown {
  const path = join(tmpdir(), uniqueName());
  const descriptor = openSync(path, "wx", 0o500);
  rmSync(path);
  try {
    writeFileSync(descriptor, bytes);
    return dlopen(`/proc/self/fd/${descriptor}`);
  } catch (error) {
    throw new Error(`cannot run a file in ${tmpdir()}: ${(error as Error).message}`);
  } finally {
    closeSync(descriptor);
  }
}

/** Windows cannot remove a loaded library, so one copy stays in the user's profile, which others cannot write. */
function fromProfile(bytes: Buffer): unknown {
  const folder = join(homedir(), "AppData", "Local", "tunnel");
  const path = join(folder, FILE);
  if (!existsSync(path) || !readFileSync(path).equals(bytes)) {
    const draft = join(folder, uniqueName());
    mkdirSync(folder, { recursive: true });
    try {
      writeFileSync(draft, bytes, { flag: "wx" });
      renameSync(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  }
  return dlopen(path);
}

const uniqueName = (): string => `tunnel-${crypto.randomUUID()}.node`;

function dlopen(path: string): unknown {
  const module = { exports: {} };
  process.dlopen(module, path);
  return module.exports;
}
