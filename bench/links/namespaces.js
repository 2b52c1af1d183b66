import { run, whatIsMissing } from "../system/commands.js";
import { withScope } from "../system/scope.js";

let made = 0;

export const command = (line, namespace) => run(line.split(" "), namespace);

function makeSide(scope, host) {
  const namespace = `tunnel-bench-${process.pid}-${made++}`;
  command(`ip netns add ${namespace}`);
  scope.defer(() => command(`ip netns delete ${namespace}`));
  command("ip link set lo up", namespace);
  return { host, namespace };
}

/** The two sides of a link, each a new network namespace that is joined to nothing yet. */
export function makeSides(scope) {
  const [near, far] = [makeSide(scope, "10.77.0.1"), makeSide(scope, "10.77.0.2")];
  return { near, far, reach: async (address) => address };
}

/** Gives a row's `whyNot`, which tries once to `make` its kind of link. */
export function whyNoLink(needs, make) {
  async function find() {
    if (process.getuid() !== 0) return "network namespaces need root (run the benchmark as root)";
    const missing = whatIsMissing({ ip: "iproute2", ...needs });
    if (missing) return missing;
    try {
      await withScope(make);
      return undefined;
    } catch (error) {
      return `cannot make its link: ${error.message.trim().split("\n").at(-1)}`;
    }
  }
  let reason;
  return () => (reason ??= find());
}
