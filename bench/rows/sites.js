/** Sites and private services, each beside what it is judged against, on fresh processes in the same turn. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { fileURLToPath } from "node:url";
import { nginxServer, nginxStatus } from "../load/nginx.js";
import { WRK_NEEDS } from "../load/wrk.js";
import { freeAddress, hostPort } from "../system/address.js";
import { Child } from "../system/child.js";
import { whatIsMissing } from "../system/commands.js";
import { withScope } from "../system/scope.js";
import { cpuSeconds } from "../system/usage.js";
import { now, sleep } from "../system/wait.js";
import { GiB, MB } from "./units.js";

const BIN = fileURLToPath(new URL("../../bin/tunnel.js", import.meta.url));
const MANY_NAMES = 10_000;
const READY_SECONDS = 60;
const BLOCK = Buffer.alloc(256 << 10);

const nameOf = (number) => `n${number}.bench.test`;
const free = () => freeAddress("127.0.0.1");

/** Starts a server and its clients, and waits until each has all its ports. Gives their CPU time as a function. */
async function startTunnel(scope, serverFlags, ...clientsFlags) {
  const [link, env] = [await free(), { TUNNEL_KEY: randomBytes(32).toString("hex") }];
  const start = (role, ...flags) =>
    new Child(scope, [process.execPath, BIN, role, "--drain-timeout", 0, ...flags], { name: role, env });
  const sides = [start("server", "--listen", hostPort(link), ...serverFlags)];
  await sides[0].listening(link);
  for (const flags of clientsFlags) {
    const admin = await free();
    const client = start("client", "--remote", hostPort(link), "--admin", hostPort(admin), ...flags);
    await client.listening(admin);
    const isOpen = async () => {
      const { ready, ports } = await (await fetch(`http://${hostPort(admin)}/status`)).json();
      return ready && ports.every(({ state }) => state === "open");
    };
    await client.until("open its ports", isOpen, READY_SECONDS);
    sides.push(client);
  }
  return () => sides.reduce((total, { pid }) => total + cpuSeconds(pid), 0);
}

const site = (scope, entry, target, names = 1) =>
  startTunnel(
    scope,
    ["--sites", hostPort(entry), "--allow-site", "*.bench.test"],
    Array.from({ length: names }, (_, number) => `--site=${nameOf(number)}=${hostPort(target)}`),
  );

const reverse = (scope, entry, target) =>
  startTunnel(scope, ["--allow-reverse", entry.port], ["--reverse", `${entry.port}=${hostPort(target)}`]);

const service = (scope, entry, target) =>
  startTunnel(
    scope,
    ["--allow-publish", "nas", "--forward", "nas"],
    ["--publish", `nas=${hostPort(target)}`],
    ["--listen", `${entry.port}=nas`],
  );

/** How fast `count()` rises once the load has warmed up, and the CPU seconds that each one costs. */
async function sampled({ warmUp, seconds }, cpu, count) {
  const sample = async () => ({ count: await count(), cpu: cpu(), time: now() });
  await sleep(warmUp);
  const first = await sample();
  await sleep(seconds);
  const last = await sample();
  const done = last.count - first.count;
  if (done <= 1) throw new Error("nothing came through");
  return { rate: done / (last.time - first.time), cpu: (last.cpu - first.cpu) / done };
}

/** iperf3 cannot begin with a Host header, so all three ways in carry this download instead. */
async function download(trial, scope, start) {
  const [entry, target] = [await free(), await free()];
  const source = createServer((socket) => {
    const fill = () => socket.write(BLOCK, (error) => error || setImmediate(fill));
    socket.on("error", () => {}).once("data", fill);
  });
  await once(source.listen(target), "listening");
  scope.defer(() => source.close());
  const cpu = await start(scope, entry, target);
  const socket = connect({ ...entry, onread: { buffer: Buffer.alloc(BLOCK.length), callback() {} } });
  scope.defer(() => socket.destroy());
  socket.on("error", () => {}).write(`GET / HTTP/1.1\r\nHost: ${nameOf(0)}\r\n\r\n`);
  const figures = await sampled(trial, cpu, () => socket.bytesRead);
  if (socket.destroyed) throw new Error("the download ended early");
  return figures;
}

async function visitors(trial, scope, names) {
  const [entry, target] = [await free(), await free()];
  await nginxServer(scope, target).listening(target);
  const cpu = await site(scope, entry, target, names);
  const headers = ["--header", "Connection: close", "--header", `Host: ${nameOf(names >> 1)}`];
  const shape = ["--threads", 1, "--connections", 10, "--duration", "1h", "--timeout", 10];
  const wrk = new Child(scope, ["wrk", ...shape, ...headers, `http://${hostPort(entry)}/`]);
  const figures = await sampled(trial, cpu, async () => (await nginxStatus(target)).requests);
  await wrk.stop("SIGINT");
  const errors = wrk.output.match(/Socket errors.*|Non-2xx.*/);
  if (errors) throw new Error(`wrk: ${errors[0]}`);
  return figures;
}

export const homeBulk = {
  name: "home-bulk",
  title: "One stream from a machine at home",
  metrics: {
    reverse: "reverse port, MB/s",
    site: "site, MB/s",
    service: "private service, MB/s",
    reverseCpu: "reverse port, CPU s/GiB",
    siteCpu: "site, CPU s/GiB",
    serviceCpu: "private service, CPU s/GiB",
  },
  contenders: ["tunnel"],
  async measure(trial) {
    const figures = {};
    for (const [name, start] of Object.entries({ reverse, site, service })) {
      const { rate, cpu } = await withScope((scope) => download(trial, scope, start));
      Object.assign(figures, { [name]: rate / MB, [`${name}Cpu`]: cpu * GiB });
    }
    return figures;
  },
};

export const siteNames = {
  name: "site-names",
  title: "New visitors to a site",
  metrics: {
    one: "one name, visitors/s",
    many: "10,000 names, visitors/s",
    oneCpu: "one name, CPU µs/visitor",
    manyCpu: "10,000 names, CPU µs/visitor",
  },
  contenders: ["tunnel"],
  whyNot: () => whatIsMissing(WRK_NEEDS),
  async measure(trial) {
    const one = await withScope((scope) => visitors(trial, scope, 1));
    const many = await withScope((scope) => visitors(trial, scope, MANY_NAMES));
    return { one: one.rate, many: many.rate, oneCpu: one.cpu * 1e6, manyCpu: many.cpu * 1e6 };
  },
};
