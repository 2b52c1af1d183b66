import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { folder } from "./files.js";

/** A copy of the built package, which a test may replace or damage. `bin` is its command. */
export function installation() {
  const place = folder();
  for (const part of ["bin", "dist/command"])
    cpSync(part, place.path(part), { recursive: true, filter: (path) => !/\.map$/.test(path) });
  symlinkSync(resolve("node_modules"), place.path("node_modules"));
  const manifest = JSON.parse(readFileSync("package.json", "utf8"));
  const setVersion = (version) => place.write("package.json", { ...manifest, version });
  setVersion("9.0.0");
  return { ...place, setVersion, bin: place.path("bin/tunnel.js") };
}
