import { execFileSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { program } from "./command.js";
import { folder } from "./files.js";
import { need } from "./fronts.js";
import { freePort } from "./sockets.js";
import { until } from "./wait.js";

/** Debian keeps the server's programs out of the PATH. */
const DEBIAN = "/usr/lib/postgresql";

/** A real PostgreSQL on loopback, whose user `app` has a database of that name. `sql` is run there first. */
export async function postgres(context, sql) {
  const versions = existsSync(DEBIAN)
    ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin"))
    : [];
  const bin = versions.find((bin) => existsSync(join(bin, "initdb"))) ?? dirname(need("initdb", context));
  const psql = need("psql", context);
  const { root, path } = folder();
  const options = { cwd: root, env: { PATH: process.env.PATH } };
  // PostgreSQL refuses to run as root.
  if (process.getuid() === 0) {
    Object.assign(options, { uid: 65_534, gid: 65_534 });
    chownSync(root, 65_534, 65_534);
  }
  execFileSync(join(bin, "initdb"), ["--no-sync", "--auth=trust", "--username=app", path("data")], options);

  const port = await freePort();
  const flags = ["-D", path("data"), "-F", "-h", "127.0.0.1", "-p", port, "-k", root];
  const server = program([join(bin, "postgres"), ...flags], options);
  onTestFinished(async () => {
    server.kill("SIGQUIT");
    await server.exited;
  });
  let log = "";
  server.stderr.on("data", (piece) => (log += piece));
  await until(
    () => log.includes("ready to accept connections"),
    () => `PostgreSQL, which has logged: ${log}`,
  );
  const setUp = ["create database app", "\\connect app", sql].flatMap((line) => ["-c", line]);
  execFileSync(psql, ["-h", "127.0.0.1", "-p", String(port), "-U", "app", ...setUp, "postgres"], options);
  return port;
}
