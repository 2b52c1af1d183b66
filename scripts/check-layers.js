// Keeps imports pointing one way. docs/architecture.md gives each folder's job.
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";

const BELOW_ROLES = ["framing", "crypto", "protocol", "errors", "net", "proxy"];
const BELOW_API = [...BELOW_ROLES, "role", "client", "server", "config", "admin", "log"];

/** For each part of src/, what it may import. With "type:", it may import types only. */
const ALLOWED = {
  framing: [],
  crypto: ["libsodium-wrappers", "sodium-native"],
  protocol: ["framing", "crypto"],
  errors: ["type:protocol"],
  net: ["framing", "protocol", "errors", "ipaddr.js"],
  proxy: ["framing", "protocol", "net", "ipaddr.js"],
  role: BELOW_ROLES,
  client: [...BELOW_ROLES, "role"],
  server: [...BELOW_ROLES, "role", "ipaddr.js"],
  config: ["crypto", "protocol", "errors", "net", "type:proxy", "type:client", "type:server", "jsonc-parser"],
  admin: ["net", "type:role"],
  log: ["pino"],
  api: BELOW_API,
  index: ["api", "errors", "type:role"],
  cli: [...BELOW_API, "api", "commander", "type:pino"],
};
/** These take bytes and a clock, so they may import nothing of Node's. */
const WITHOUT_IO = ["protocol"];

const partOf = (path) => path.split("/")[0].replace(/\.[jt]s$/, "");
const faults = [];
for (const file of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const part = partOf(file);
  const imports = readFileSync(`src/${file}`, "utf8").matchAll(
    /^(?:import|export) (type )?(?:[^;]*? from )?"([^"]+)";/gm,
  );
  for (const [, typeOnly, specifier] of imports) {
    const target = specifier.startsWith(".") ? partOf(posix.join(posix.dirname(file), specifier)) : specifier;
    const allowed = [part, ...(ALLOWED[part] ?? [])];
    const fine = target.startsWith("node:")
      ? !WITHOUT_IO.includes(part)
      : allowed.includes(target) || (typeOnly && allowed.includes(`type:${target}`));
    if (!fine) faults.push(`src/${file} may not import ${specifier}`);
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
