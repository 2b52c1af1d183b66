import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { program } from "./command.js";
import { folder } from "./files.js";
import { freePort } from "./sockets.js";
import { until } from "./wait.js";

// Real web servers and proxies on loopback. nginx and Caddy run the files in deploy/, with our addresses put in.

/** The program's path. Without it the test is skipped, except in CI, which has to run it. */
export function need(name, { skip }) {
  const folders = [...process.env.PATH.split(delimiter), "/usr/sbin"];
  const path = folders.map((where) => join(where, name)).find(existsSync);
  if (path !== undefined) return path;
  if (process.env.CI === "true") throw new Error(`${name} is not installed, and CI must run this test`);
  console.warn(`skipped: ${name} is not installed`);
  skip(`${name} is not installed`);
}

function deployed(name, replacements) {
  let text = readFileSync(new URL(`../../deploy/${name}`, import.meta.url), "utf8");
  for (const [example, ours] of Object.entries(replacements)) {
    if (!text.includes(example)) throw new Error(`deploy/${name} no longer has ${example}`);
    text = text.replaceAll(example, ours);
  }
  return text;
}

/** Runs a front until the test ends. `restart` kills it, with all its connections, and starts it again. */
async function runFront(command, port, home) {
  let child;
  async function start() {
    child = program(command, { env: { HOME: home } });
    await until(async () => {
      if (child.exitCode !== null) throw new Error(`${command[0]} failed: ${(await child.exited).stderr}`);
      const probe = connect(port, "127.0.0.1");
      return once(probe, "connect").then(
        () => probe.destroy(),
        () => false,
      );
    }, `${command[0]} to listen`);
  }
  await start();
  return {
    port,
    async restart() {
      child.kill("SIGKILL");
      await child.exited;
      await start();
    },
  };
}

export async function nginx(context, serverPort, { tlsCert, tlsKey }) {
  const path = need("nginx", context);
  const { root, write } = folder();
  const port = await freePort();
  const site = deployed("nginx.conf", {
    "listen 443": `listen 127.0.0.1:${port}`,
    "127.0.0.1:9000": `127.0.0.1:${serverPort}`,
    "/etc/ssl/tunnel/cert.pem": tlsCert,
    "/etc/ssl/tunnel/key.pem": tlsKey,
  });
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${root};`,
  );
  const config = `daemon off; master_process off; pid ${root}/pid; error_log stderr; events {}
    http { access_log off; ${temporary.join(" ")}\n${site} }`;
  return runFront([path, "-e", "stderr", "-p", root, "-c", write("nginx.conf", config)], port, root);
}

export async function caddy(context, serverPorts, { tlsCert, tlsKey }) {
  const path = need("caddy", context);
  const { root, write } = folder();
  const port = await freePort();
  const site = deployed("Caddyfile", {
    "tunnel.example.com {": `https://localhost:${port} {\nbind 127.0.0.1\ntls ${tlsCert} ${tlsKey}`,
    ...Object.fromEntries(
      serverPorts.map((ours, index) => [`192.0.2.1${index + 1}:9000`, `127.0.0.1:${ours}`]),
    ),
  });
  const config = write("Caddyfile", `{\nadmin off\nauto_https off\n}\n${site}`);
  return runFront([path, "run", "--adapter", "caddyfile", "--config", config], port, root);
}

/** It wants the login `alice:sesame`, and connects to `allowedPort` only. */
export async function tinyproxy(context, allowedPort) {
  const path = need("tinyproxy", context);
  const { root, write } = folder();
  const port = await freePort();
  const config = `Listen 127.0.0.1\nPort ${port}\nTimeout 60\nBasicAuth alice sesame\nConnectPort ${allowedPort}\n`;
  return runFront([path, "-d", "-c", write("tinyproxy.conf", config)], port, root);
}
