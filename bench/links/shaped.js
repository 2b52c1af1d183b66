import { command, makeSides, whyNoLink } from "./namespaces.js";

const DEVICE = "wire";

/** Two new network namespaces, joined only by a veth pair that htb limits in both directions. */
export function shaped(scope, megabits) {
  const link = makeSides(scope);
  const { near, far } = link;
  command(`ip link add ${DEVICE} type veth peer name ${DEVICE} netns ${far.namespace}`, near.namespace);
  for (const { host, namespace } of [near, far]) {
    command(`ip address add ${host}/30 dev ${DEVICE}`, namespace);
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
  return { ...link, setRate };
}

export const whyNoShaping = whyNoLink({ tc: "iproute2" }, (scope) => shaped(scope, 1));
