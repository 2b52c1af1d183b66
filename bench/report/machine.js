import { readFileSync } from "node:fs";
import { availableParallelism, cpus, machine, release, totalmem } from "node:os";
import { locate, versionOf } from "../system/commands.js";

const LOAD_TOOLS = ["iperf3", "wrk", "nginx"];

export function hardware() {
  const congestionControl = readFileSync("/proc/sys/net/ipv4/tcp_congestion_control", "utf8").trim();
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const system = `Linux ${release()} on ${machine()}, TCP congestion control ${congestionControl}`;
  return `${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ${system}`;
}

export function versions(contenders) {
  const distinct = contenders.filter(({ name, version }) => version && !name.startsWith("tunnel-"));
  return [
    `Node ${process.versions.node}`,
    ...distinct.map(({ name, version }) => `${name} ${version()}`),
    ...LOAD_TOOLS.filter(locate).map((tool) => `${tool} ${versionOf([tool, "-v"])}`),
  ].join(", ");
}
