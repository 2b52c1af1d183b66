import { localEndpoint } from "../net/address.js";
import type { Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { encodeTargets, type Targets } from "../protocol/streams/targets.js";
import type { SharedSettings } from "../role/settings.js";
import { dataless } from "../role/sinks.js";
import type { Call } from "./tenant.js";

/** A stream to a target that the operator named. No rule applies to those. */
export function serveForward(call: Call, name: string, resolver: Resolver, settings: SharedSettings): void {
  const { platform, tenant, mux, stream } = call;
  const target = tenant.policy.targets.get(name);
  const missing = name === "" ? "no_default_target" : "unknown_target";
  if (target === undefined) {
    call.refuse(missing);
    return;
  }
  tenant.allowWhile(call, (policy) => policy.targets.has(name) || missing);
  platform.callTarget(stream, {
    target,
    settings,
    origin: mux.session.origin,
    locate: (host, done) => resolver.resolve(host, done),
    onRefused: call.refuse,
  });
}

/** A stream to a target that the client chose. It is always a host and a port, never a path. */
export function serveConnect(call: Call, endpoint: Endpoint, settings: SharedSettings): void {
  const { platform, tenant, mux, stream } = call;
  platform.callTarget(stream, {
    target: endpoint,
    settings,
    origin: mux.session.origin,
    locate: tenant.locator(call, endpoint),
    onConnected(socket): void {
      if (socket.remoteAddress !== undefined)
        tenant.allowWhilePermitted(call, endpoint, [socket.remoteAddress]);
      stream.reply(localEndpoint(socket));
    },
    onRefused: call.refuse,
  });
}

/** Tells a key what it may reach: never another key's names, and never an address. */
export function serveTargets({ tenant: { policy }, stream }: Call): void {
  const named = (kind: Targets["targets"][number]["kind"], names: Iterable<string>): Targets["targets"] =>
    Array.from(names, (name) => ({ name, kind }));
  stream.write(
    encodeTargets({
      targets: [
        ...named("tcp", policy.targets.keys()),
        ...named("udp", policy.udpTargets.keys()),
        ...named("service", policy.services),
      ],
      proxy: policy.allow.length > 0,
      bind: policy.allowBind,
      reverse: policy.allowReverse.length > 0,
      sites: [...policy.allowSite],
      publish: [...policy.allowPublish],
    }),
  );
  stream.end();
  stream.attach(dataless(stream, {}));
}
