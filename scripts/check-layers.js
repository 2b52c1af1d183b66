// Keeps imports, of types too, pointing one way. docs/architecture.md gives each folder's job.
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";

const BELOW_ROLES = ["framing", "crypto", "protocol", "errors", "version", "net", "proxy", "access"];
const BELOW_API = [
  ...BELOW_ROLES,
  "web",
  "sites",
  "role",
  "client",
  "server",
  "members",
  "config",
  "admin",
  "log",
];

/** For each part of src/, what it may import. With "type:", it may import types only. */
const ALLOWED = {
  framing: [],
  crypto: ["libsodium-wrappers", "sodium-native"],
  protocol: ["framing", "crypto"],
  errors: ["type:protocol"],
  net: ["framing", "protocol", "errors", "ipaddr.js"],
  proxy: ["framing", "protocol", "net", "ipaddr.js"],
  version: [],
  access: ["protocol", "errors", "net", "ipaddr.js"],
  sites: ["framing", "protocol", "errors", "net", "proxy"],
  control: ["framing", "crypto", "protocol", "errors", "version", "net", "log", "type:role"],
  members: ["crypto", "protocol", "errors", "net", "access", "config", "role", "client", "server", "web"],
  web: ["framing", "protocol", "errors", "version", "net", "proxy", "ws", "socks"],
  role: [...BELOW_ROLES, "type:sites"],
  client: [...BELOW_ROLES, "web", "role"],
  server: [...BELOW_ROLES, "web", "sites", "role"],
  config: [
    "crypto",
    "protocol",
    "errors",
    "net",
    "access",
    "web",
    "type:proxy",
    "type:client",
    "type:server",
    "jsonc-parser",
  ],
  admin: ["protocol", "errors", "net", "role"],
  log: ["version", "pino"],
  upgrade: [...BELOW_API, "control"],
  api: BELOW_API,
  index: ["api", "errors", "type:role", "type:protocol"],
  cli: [...BELOW_API, "api", "control", "upgrade", "commander", "type:pino"],
};
/** These take bytes and a clock, so they may import nothing of Node's. */
const WITHOUT_IO = ["protocol"];

const STATIC_IMPORT = /^(?:import|export) (?<typeOnly>type )?(?:[^;]*? from )?"(?<specifier>[^"]+)";/gm;
const DYNAMIC_IMPORT = /(?<typeOnly>typeof )?\b(?:import|require)\(\s*"(?<specifier>[^"]+)"/g;

const partOf = (path) => path.split("/")[0].replace(/\.[jt]s$/, "");
const faults = [];
/** For each file and folder, those beside it that it imports from. */
const needs = new Map();

function noteImport(file, imported) {
  const [from, to] = [file, imported].map((path) => path.replace(/\.[jt]s$/, "").split("/"));
  const depth = from.findIndex((name, index) => name !== to[index]) + 1;
  const [importer, target] = [from, to].map(
    (names) => names.slice(0, depth).join("/") + (depth < names.length ? "/" : ""),
  );
  if (depth > 0) needs.set(importer, (needs.get(importer) ?? new Set()).add(target));
}

function findCycles(node, trail, cleared) {
  if (trail.includes(node))
    faults.push(`an import cycle: ${[...trail.slice(trail.indexOf(node)), node].join(" -> ")}`);
  else if (!cleared.has(node))
    for (const next of needs.get(node) ?? []) findCycles(next, [...trail, node], cleared);
  cleared.add(node);
}

for (const file of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const part = partOf(file);
  const source = readFileSync(`src/${file}`, "utf8");
  for (const { groups } of [...source.matchAll(STATIC_IMPORT), ...source.matchAll(DYNAMIC_IMPORT)]) {
    const { typeOnly, specifier } = groups;
    const imported = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : undefined;
    const target = imported ? partOf(imported) : specifier;
    if (imported) noteImport(file, imported);
    const allowed = [part, ...(ALLOWED[part] ?? [])];
    const fine = target.startsWith("node:")
      ? !WITHOUT_IO.includes(part)
      : allowed.includes(target) || (typeOnly && allowed.includes(`type:${target}`));
    if (!fine) faults.push(`src/${file} may not import ${specifier}`);
  }
}
const cleared = new Set();
for (const node of needs.keys()) findCycles(node, [], cleared);
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
