import type { Locate } from "../net/dial.js";
import type { Resolver } from "../net/resolver.js";
import { callUdpTarget } from "../net/udp/target.js";
import type { Request } from "../protocol/streams/request.js";
import type { SharedSettings } from "../role/settings.js";
import type { Call } from "./tenant.js";

/** A UDP forward's flow, to a UDP target that the operator named or to one that `--allow` covers. */
export function serveFlow(
  call: Call,
  request: Extract<Request, { kind: "forward" | "connect" }>,
  resolver: Resolver,
  { connectTimeout: timeout }: SharedSettings,
): void {
  const { tenant, stream, refuse: onRefused } = call;
  const { clock } = call.platform;
  if (request.kind === "connect") {
    const target = request.endpoint;
    callUdpTarget(stream, { target, locate: tenant.locator(call, target), clock, timeout, onRefused });
    return;
  }

  const { name } = request;
  const target = tenant.policy.udpTargets.get(name);
  if (target === undefined) {
    call.refuse("unknown_udp_target");
    return;
  }
  // A flow may last for ever, so it ends when its name moves. Its next datagram then finds the new target.
  tenant.allowWhile(call, ({ udpTargets }) => {
    const now = udpTargets.get(name);
    if (now === undefined) return "unknown_udp_target";
    return (now.host === target.host && now.port === target.port) || "shutting_down";
  });
  const locate: Locate = (host, done) => resolver.resolve(host, done);
  callUdpTarget(stream, { target, locate, clock, timeout, onRefused });
}
