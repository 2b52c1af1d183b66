import { once } from "node:events";
import { createServer } from "node:net";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { program, run, tunnel } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { KEY, startServer } from "../helpers/library.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, exchange, freePort, serve } from "../helpers/sockets.js";
import { sleep, until } from "../helpers/wait.js";
import { httpProxy, linkedClient, startWebServer } from "../helpers/web.js";

test("a client falls back to the web by itself, resumes after cuts and damage, and sees a drain through", async () => {
  const { tlsCa, issue } = authority();
  const server = await startWebServer(issue().files);
  const path = await relay(server.port);
  const client = await linkedClient({
    remote: [`127.0.0.1:${await freePort()}`, server.urlAt(path.port)],
    tlsCa,
  });
  const socket = dial(client.port);
  await echoed(socket, "before");
  path.cut();
  expect(await echoed(socket, "after")).toBe("after");
  for (const direction of ["up", "down"]) {
    path.corrupt(direction);
    expect(await echoed(socket, direction)).toBe(direction);
  }
  const closed = server.close();
  expect(await exchange(socket, "last")).toMatchObject({ text: "last", ending: "end" });
  await closed;
  await until(() => client.status().peers[1].sessions === 0);
  expect(client.status().peers[1].resumes).toBe(3);
});

test("--stdio and ping go through HTTPS_PROXY for a wss:// remote, and not for a plain one", async () => {
  const { tlsCa, issue } = authority();
  const server = await startWebServer({
    listen: ["wss://127.0.0.1:0/door", "127.0.0.1:0"],
    ...issue().files,
  });
  const proxy = await httpProxy({ login: "me:s3cret" });
  const env = { HTTPS_PROXY: `http://me:s3cret@${proxy.address}`, TUNNEL_TLS_CA: tlsCa };
  const client = tunnel(["client", "--remote", server.url, "--stdio"], { env });
  client.stdin.end("hello");
  const ping = await run(["ping", "--remote", server.url, "--remote", server.addresses[1].port], { env });
  expect(await client.exited).toMatchObject({ code: 0, stdout: "hello" });
  expect(ping).toMatchObject({ code: 0, stdout: expect.stringContaining(`${server.url}: ok`) });
  expect(proxy.asked).toEqual(Array(2).fill(`127.0.0.1:${server.port}`));
});

test("check reads the certificates beside the file, and shows no password, token or header value", async () => {
  const { write } = folder();
  const { pem } = authority().issue();
  write("pair.pem", `${pem.cert}${pem.key}`);
  const config = write("config.json", {
    server: { listen: [9000, "wss://443/door"], tlsCert: "pair.pem", tlsKey: "pair.pem", forward: 80 },
    client: {
      remote: "wss://me:s3cret@example.com/door?token=s3cret",
      via: "http://me:s3cret@proxy:3128",
      header: "X-Token: s3cret",
      tlsCa: "pair.pem",
      listen: 1080,
    },
  });
  const { code, stdout, stderr } = await run(["check", "--config", config]);
  expect(code, stderr).toBe(0);
  for (const shown of ["wss://*:443/door", "wss://example.com:443/door", "http://proxy:3128", "X-Token"]) {
    expect(stdout).toContain(shown);
  }
  expect(stdout + stderr).not.toContain("s3cret");
});

test("every socket in LISTEN_FDS is served, and one can speak WebSocket", async () => {
  const holders = [createServer().listen(0, "127.0.0.1"), createServer().listen(0, "127.0.0.1")];
  await Promise.all(holders.map((holder) => once(holder, "listening")));
  const [plain, web] = holders.map((holder) => holder.address().port);
  tunnel(["server", "--listen", "ws://fd:4/door", "--forward", (await echoServer()).address], {
    env: { LISTEN_FDS: "2" },
    stdio: ["pipe", "pipe", "pipe", ...holders.map((holder) => holder._handle.fd)],
  });
  for (const holder of holders) holder.close();
  for (const remote of [`127.0.0.1:${plain}`, `ws://127.0.0.1:${web}/door`]) {
    expect((await exchange(dial((await linkedClient({ remote })).port), "hello")).text).toBe("hello");
  }
});

test("a stalled reader holds its sender back behind a WebSocket as it does behind a plain link", async () => {
  const { tlsCa, issue } = authority();
  const block = Buffer.alloc(65_536);
  const hose = await serve(async (socket) => {
    while (!socket.destroyed) await new Promise((written) => socket.write(block, written));
  });
  const listen = ["127.0.0.1:0", "ws://127.0.0.1:0/", "wss://127.0.0.1:0/"];
  const server = await startServer({ listen, forward: hose.address, ...issue().files });
  const taken = [];
  for (const remote of server.status().listening) {
    const client = await linkedClient({ remote, tlsCa });
    const reader = client.connect().on("error", () => {});
    const received = () => client.status().peers[0].payloadBytesReceived;
    await until(async () => {
      const before = received();
      await sleep(100);
      return before > 0 && received() === before;
    });
    taken.push(received());
    reader.destroy();
  }
  expect(Math.max(...taken)).toBeLessThanOrEqual(taken[0] + 2 * block.length);
});

test("a plain tunnel loads no code for the web, and a WebSocket none for proxies", async () => {
  const library = new URL("../../dist/index.js", import.meta.url);
  const hooks = folder().write(
    "hooks.mjs",
    `import { writeSync } from "node:fs";
    export const resolve = (name, context, next) => (writeSync(1, name + "\\n"), next(name, context));`,
  );
  async function loadedFor(scheme) {
    const script = `
      (await import("node:module")).register("${pathToFileURL(hooks)}");
      const { createClient, createServer } = await import("${library}");
      const server = await createServer({ listen: "${scheme}127.0.0.1:0", forward: 1, key: "${KEY}" });
      const via = "${scheme ? "none" : "environment"}";
      const client = await createClient({ remote: server.status().listening, via, key: "${KEY}" });
      client.on("linkUp", () => process.exit());`;
    const command = [process.execPath, "--input-type=module", "--eval", script];
    const { code, stdout } = await program(command, { env: {} }).exited;
    expect(code).toBe(0);
    return ["ws", "node:tls", "socks", "proxy-from-env"].filter((name) => stdout.split("\n").includes(name));
  }
  expect(await Promise.all(["", "ws://"].map(loadedFor))).toEqual([[], ["ws", "node:tls"]]);
});

test("the command, too, loads HTTP only for a web remote", async () => {
  const server = await startWebServer({ listen: ["127.0.0.1:0", "ws://127.0.0.1:0/"] });
  const report =
    'process.on("exit", () => console.log(process.moduleLoadList.includes("NativeModule http")))';
  const env = { NODE_OPTIONS: `--require ${folder().write("report.cjs", report)}` };
  const results = await Promise.all(
    server.status().listening.map((remote) => run(["ping", "--remote", remote], { env })),
  );
  expect(results.map(({ stdout }) => stdout)).toEqual([
    expect.stringMatching(/ok.*\nfalse/),
    expect.stringMatching(/ok.*\ntrue/),
  ]);
});
