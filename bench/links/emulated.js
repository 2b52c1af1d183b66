import { fileURLToPath } from "node:url";
import { Child } from "../system/child.js";
import { command, makeSides, whyNoLink } from "./namespaces.js";

const PROGRAM = fileURLToPath(new URL("../programs/path.py", import.meta.url));
const DEVICES = ["near", "far"];

/**
 * Two new network namespaces, joined only by programs/path.py. The kernel's own TCP meets its delay and its loss.
 * `up` and `down` are each `{ megabits, queueMs }`, and `loss` is the share of packets lost in each direction.
 */
export async function emulated(scope, { up, down, roundTripMs, loss, congestionControl }) {
  const link = makeSides(scope);
  const { near, far } = link;
  const both = { delayMs: roundTripMs / 2, loss };
  const settings = { devices: DEVICES, up: { ...up, ...both }, down: { ...down, ...both } };
  const words = ["python3", PROGRAM, JSON.stringify(settings)];
  const path = new Child(scope, words, { name: "the path", namespace: near.namespace });
  await path.printed("late");

  command(`ip link set ${DEVICES[1]} netns ${far.namespace}`, near.namespace);
  for (const [device, { host, namespace }, other] of [
    [DEVICES[0], near, far],
    [DEVICES[1], far, near],
  ]) {
    command(`ip address add ${host}/32 dev ${device}`, namespace);
    command(`ip link set ${device} up txqueuelen 5000`, namespace);
    command(`ip route add ${other.host} dev ${device} congctl ${congestionControl}`, namespace);
  }

  /** How late the path has been in each second since `from`, in ms. It grows when the machine is short of CPU. */
  function latenessSince(from) {
    path.assertRunning();
    const reports = [...path.output.matchAll(/late (\S+) at (\S+) /g)];
    return reports.filter(([, , time]) => time > from).map(([, ms]) => Number(ms));
  }
  return {
    ...link,
    latenessSince,
    /** How many connections have been closed with nothing sent but a hello, as a spare link is after a false alarm. */
    unusedConnections: () => Number([...path.output.matchAll(/unused (\d+)\n/g)].at(-1)[1]),
    /** The connections so far lose all their packets from now on. */
    silence: () => process.kill(path.pid, "SIGUSR1"),
  };
}

export function whyNoEmulation(path) {
  return whyNoLink({ python3: "python3" }, (scope) => emulated(scope, path));
}
