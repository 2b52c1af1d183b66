// A program of someone who has installed the package. scripts/check-package.sh compiles and runs it.
import assert from "node:assert";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer as listen } from "node:net";
import { createInterface } from "node:readline";
import { createClient, type ErrorCode, type Status, TunnelError } from "sealed-tunnel";
import { Framed, lines } from "sealed-tunnel/framing";

const [command = "", backend] = process.argv.slice(2);
const key = execFileSync(command, ["keygen"], { encoding: "utf8" });
const echo = listen((socket) => socket.pipe(socket)).listen(0, "127.0.0.1");
await once(echo, "listening");

const args = ["server", "--listen", "127.0.0.1:0", "--forward", String((echo.address() as AddressInfo).port)];
const server = spawn(command, args, { env: { ...process.env, TUNNEL_KEY: key, TUNNEL_CONTROL: "off" } });
process.on("exit", () => server.kill());
const [line] = await once(createInterface({ input: server.stderr }), "line");
const client = await createClient({ key, remote: JSON.parse(line).port, heartbeat: "5s" });
client.on("linkUp", ({ resumed }) => assert.equal(resumed satisfies boolean, false));

const framed = new Framed(client.connect(), lines());
await framed.send("through the tunnel");
const answer: string | undefined = await framed.receive();
await framed.end();
const status: Status = client.status();
assert.deepEqual(
  [answer, await framed.receive(), status.backend],
  ["through the tunnel", undefined, backend],
);

const [error] = await once(client.connect("nowhere"), "error");
const code: ErrorCode | false = error instanceof TunnelError && error.code;
assert.equal(code, "UNKNOWN_TARGET");
// @ts-expect-error The types know the options.
await assert.rejects(createClient({ key, remote: 1, heartBeat: 1 }));

await client.close();
echo.close();
server.kill();
assert.deepEqual(await once(server, "exit"), [0, null]);
console.log(`The installed package carried a connection on the ${backend} back end.`);
