import { run, whatIsMissing } from "../system/commands.js";
import { withScope } from "../system/scope.js";

const DEVICE = "wire";

const command = (line, namespace) => run(line.split(" "), namespace);

function makeSide(scope, name, host) {
  const namespace = `tunnel-bench-${process.pid}-${name}`;
  command(`ip netns add ${namespace}`);
  scope.defer(() => command(`ip netns delete ${namespace}`));
  return { host, namespace };
}

/** Two new network namespaces, joined only by a veth pair that htb limits in both directions. */
export function shaped(scope, megabits) {
  const near = makeSide(scope, "near", "10.77.0.1");
  const far = makeSide(scope, "far", "10.77.0.2");
  command(`ip link add ${DEVICE} type veth peer name ${DEVICE} netns ${far.namespace}`, near.namespace);
  for (const { host, namespace } of [near, far]) {
    command(`ip address add ${host}/30 dev ${DEVICE}`, namespace);
    command("ip link set lo up", namespace);
    command(`ip link set ${DEVICE} up`, namespace);
    command(`tc qdisc add dev ${DEVICE} root handle 1: htb default 1`, namespace);
  }

  function setRate(rate) {
    for (const { namespace } of [far, near]) {
      command(
        `tc class replace dev ${DEVICE} parent 1: classid 1:1 htb rate ${rate}mbit quantum 1514`,
        namespace,
      );
    }
  }

  setRate(megabits);
  return { near, far, reach: async (address) => address, setRate };
}

/** Why this machine cannot shape a link, or nothing if it can. */
export async function whyNoShaping() {
  if (process.getuid() !== 0) return "network namespaces and tc need root (run the benchmark as root)";
  const missing = whatIsMissing({ ip: "iproute2", tc: "iproute2" });
  if (missing) return missing;
  try {
    await withScope((scope) => shaped(scope, 1));
    return undefined;
  } catch (error) {
    return `cannot make a shaped link: ${error.message.trim().split("\n").at(-1)}`;
  }
}
