// Starts a web server and both roles on loopback, fetches a page through them, and shows what the wire carried.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer as createWebServer } from "node:http";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const BIN = fileURLToPath(new URL("../bin/tunnel.js", import.meta.url));
const PAGE = "Hello from the far side of the tunnel.\n";
const REQUEST = "GET /hello HTTP/1.0\r\n\r\n";
const [HELLO, HEADER, CHUNK] = [1400, 24, 2048 + 17];
const env = { TUNNEL_KEY: randomBytes(32).toString("hex"), TUNNEL_CONTROL: "off" };
const children = [];
process.on("exit", () => children.map((child) => child.kill()));
setTimeout(() => fail("it took more than 30 seconds"), 30_000).unref();

function fail(why) {
  console.error(`The demo failed: ${why}.`);
  process.exit(1);
}

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

/** Starts a role, and gives the port that it logs. */
async function tunnel(...args) {
  console.log(`$ tunnel ${args.join(" ")}`);
  const child = spawn(process.execPath, [BIN, ...args], { env, stdio: ["ignore", "ignore", "pipe"] });
  children.push(child);
  for await (const line of createInterface({ input: child.stderr })) {
    if (!line.startsWith("{")) fail(line);
    const { msg, port } = JSON.parse(line);
    if (msg === "listening") return port;
  }
  return fail("a role stopped");
}

function showWire(title, bytes) {
  console.log(`\n  ${title}: ${bytes.length} bytes`);
  const parts = [
    ["hello", HELLO],
    ["stream header", HEADER],
    ["greeting chunk", CHUNK],
  ];
  for (let at = 0; at < bytes.length; ) {
    const [name, size] = parts.shift() ?? ["chunk", CHUNK];
    const part = bytes.subarray(at, at + size);
    console.log(`    ${name.padEnd(15)}${String(part.length).padStart(5)}  ${part.toString("hex", 0, 20)}…`);
    at += size;
  }
}

function showPlain(title, message) {
  console.log(
    `\n  ${title}: ${message.length} bytes\n${message.trimEnd().replace(/\r/g, "").replace(/^/gm, "    ")}`,
  );
}

const web = await listening(createWebServer((_request, response) => response.end(PAGE)));
const server = await tunnel("server", "--listen", "127.0.0.1:0", "--forward", `127.0.0.1:${web}`);
const wire = { up: [], down: [] };
const tap = await listening(
  createServer((near) => {
    const far = connect(server, "127.0.0.1");
    near.on("data", (bytes) => wire.up.push(bytes)).pipe(far);
    far.on("data", (bytes) => wire.down.push(bytes)).pipe(near);
  }),
);
console.log(`  (port ${tap} is a wiretap in front of the server's port ${server})`);
const client = await tunnel("client", "--remote", `127.0.0.1:${tap}`, "--listen", "0");

const application = connect(client, "127.0.0.1");
application.write(REQUEST);
const response = await text(application);
const [up, down] = [Buffer.concat(wire.up), Buffer.concat(wire.down)];

console.log("\nWhat the application saw");
showPlain("sent", REQUEST);
showPlain("received", response);
console.log("\nWhat the wire carried");
showWire("client to server", up);
showWire("server to client", down);

if (!response.endsWith(PAGE)) fail("the page did not arrive");
if (up.includes("/hello") || down.includes(PAGE)) fail("the wire carried plaintext");
console.log(
  `\nThe page arrived whole. On the wire, every chunk is ${CHUNK} bytes, and none holds readable text.`,
);
process.exit(0);
