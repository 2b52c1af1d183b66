import { once } from "node:events";
import { readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { daemon, memoryOf } from "../helpers/command.js";
import { startFuzzer } from "../helpers/fuzzer/index.js";
import { byteSource } from "../helpers/random.js";
import { dial, echoServer, freePort, readBytes, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";
import { splice } from "../helpers/web.js";

const SECONDS = Number(process.env.FUZZ_SECONDS ?? (process.env.SOAK ? 600 : 3));
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const SHARED = ["--admin", 0, "--handshake-timeout", "2s"];
const MAX_GROWTH_MIB = 150;

const descriptorsOf = ({ pid }) => readdirSync(`/proc/${pid}/fd`).length;

/** A server with every kind of listener, and a client of it that has a proxy port. */
async function startTunnel({ proxyHeader, scheme }, { tlsCa, files }) {
  // Where the healthy link runs over wss://, that listener shares the site port.
  const sites = await freePort();
  const wssAt = `wss://127.0.0.1:${scheme === "wss" ? sites : 0}/door`;
  const server = await daemon([
    "server",
    ...["127.0.0.1:0", "ws://127.0.0.1:0/door", wssAt].flatMap((one) => ["--listen", one]),
    ...["--tls-cert", files.tlsCert, "--tls-key", files.tlsKey, "--trust-proxy", "127.0.0.1"],
    ...["--sites", `127.0.0.1:${sites}`, "--allow-site", "*.example.test", "--health-path", "/healthz"],
    ...["--forward", (await echoServer()).address, ...SHARED],
    ...(proxyHeader ? ["--accept-proxy-protocol"] : []),
  ]);
  const portsOf = async (child) => {
    const admin = (await child.logged("admin endpoint")).port;
    return [admin, ...child.logs.filter(({ msg }) => /^listening/.test(msg)).map(({ port }) => port)];
  };
  const [admin, link, ws, wss] = await portsOf(server);
  const balancer = await serve((near) => {
    const far = splice(near, { link, wss }[scheme]);
    if (proxyHeader) far.write("PROXY UNKNOWN\r\n");
  });
  const remote =
    scheme === "wss" ? [`wss://${balancer.address}/door`, "--tls-ca", tlsCa] : [balancer.address];
  const site = await serve((socket) => socket.resume().end("HTTP/1.1 204 No Content\r\n\r\n"));
  const ports = ["--listen", 0, "--socks", 0, "--site", `home.example.test=${site.address}`];
  const client = await daemon(["client", "--remote", ...remote, ...ports, ...SHARED]);
  await client.logged("link up");
  const [clientAdmin, port, proxy] = await portsOf(client);
  const targets = [
    ...Object.entries({ link, ws, wss }).map(([kind, port]) => ({ kind, port, path: "/door", proxyHeader })),
    { kind: "admin", port: proxyHeader ? clientAdmin : admin },
    { kind: "site", port: sites, names: ["home.example.test", "x.example.test", "localhost"], proxyHeader },
    { kind: "proxy", port: proxy },
  ];
  return { processes: [server, client], targets, port };
}

/** Resolves to how many echoes came back right. One that is held up for good fails in `readBytes`. */
async function echoUntil(signal, port) {
  const [socket, next] = [dial(port), byteSource(port)];
  let echoes = 0;
  for (; !signal.aborted; echoes++) {
    const sent = next(5000);
    socket.write(sent);
    expect((await readBytes(socket, sent.length)).equals(sent)).toBe(true);
  }
  await once(socket.end().resume(), "end");
  return echoes;
}

test(`for ${SECONDS} s strangers spoil every stage on every listener, and harm no stream, link or process`, async () => {
  const { tlsCa, issue } = authority();
  const tls = { tlsCa, files: issue().files };
  const tunnels = await Promise.all([
    startTunnel({ proxyHeader: false, scheme: "wss" }, tls),
    startTunnel({ proxyHeader: true, scheme: "link" }, tls),
  ]);
  const processes = tunnels.flatMap((tunnel) => tunnel.processes);
  const before = processes.map((child) => ({ memory: memoryOf(child), descriptors: descriptorsOf(child) }));

  const signal = AbortSignal.timeout(SECONDS * 1000);
  const targets = tunnels.flatMap((tunnel) => tunnel.targets);
  const fuzzer = startFuzzer({ targets, seed: SEED, strangers: 32 });
  onTestFinished(() => fuzzer.stop());
  const echoes = await Promise.all(tunnels.map(({ port }) => echoUntil(signal, port)));
  const { counts, answered, stillOpen } = await fuzzer.stop(20_000);

  expect(Math.min(...echoes)).toBeGreaterThan(SECONDS);
  expect(Object.keys(counts).sort()).toEqual([...new Set(targets.map(({ kind }) => kind))].sort());
  // A plain link port never answers a stranger, and all others must have been got to.
  const kinds = new Set(targets.map(({ kind }) => kind).filter((kind) => kind !== "link"));
  expect(new Set(Object.keys(answered))).toEqual(kinds);
  expect(stillOpen).toBe(0);
  for (const [index, child] of processes.entries()) {
    expect(
      child.logs.filter(({ level, msg }) => !/^(info|warn)$/.test(level) || msg === "link down"),
    ).toEqual([]);
    expect(memoryOf(child, "VmHWM") - before[index].memory).toBeLessThan(MAX_GROWTH_MIB);
    // A lane may have opened.
    await until(() => descriptorsOf(child) <= before[index].descriptors + 2, "descriptors to be closed");
  }
});
