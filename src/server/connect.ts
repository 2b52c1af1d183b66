import { localEndpoint } from "../net/address.js";
import type { Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { SharedSettings } from "../role/settings.js";
import { permitsAll } from "./access.js";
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
  const allowWhileAll = (addresses: string[]): void => {
    tenant.allowWhile(call, ({ allow }) => permitsAll(allow, endpoint, addresses) || "not_allowed");
  };
  platform.callTarget(stream, {
    target: endpoint,
    settings,
    origin: mux.session.origin,
    locate: (_, done) =>
      tenant.locate(endpoint, (result) => {
        if (typeof result !== "string") allowWhileAll(result);
        done(result);
      }),
    onConnected(socket): void {
      if (socket.remoteAddress !== undefined) allowWhileAll([socket.remoteAddress]);
      stream.reply(localEndpoint(socket));
    },
    onRefused: call.refuse,
  });
}
