import { type Destination, permitsAll } from "../access/rules.js";
import { remoteEndpoint } from "../net/address.js";
import { parseIp } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Call } from "./tenant.js";

/** How long a BIND waits for its peer, in milliseconds. */
const BIND_TIMEOUT = 120_000;

/** SOCKS BIND: listens for one connection, from the host that the request named and from nobody else. */
export function serveBind(call: Call, endpoint: Endpoint): void {
  const { tenant, stream } = call;
  if (!tenant.policy.allowBind) {
    call.refuse("bind_not_allowed");
    return;
  }
  const destination: Destination = { host: endpoint.host, port: endpoint.port || "any" };
  const deadline = call.platform.clock.after(BIND_TIMEOUT, () => call.refuse("timed_out"));
  const withdraw = tenant.locate(destination, (peers) => {
    if (typeof peers === "string") return call.refuse(peers);
    if (peers.some((peer) => parseIp(peer)?.range() === "unspecified")) return call.refuse("not_allowed");
    tenant.allowWhile(call, ({ allow, allowBind }) =>
      allowBind ? permitsAll(allow, destination, peers) || "not_allowed" : "bind_not_allowed",
    );
    awaitPeer(call, peers, deadline.cancel).catch(() => call.refuse("listen_failed"));
  });
  stream.whenClosed(() => {
    deadline.cancel();
    withdraw?.();
  });
}

async function awaitPeer({ platform, stream }: Call, peers: string[], onArrival: () => void): Promise<void> {
  let arrived = false;
  const host = await platform.sourceAddress(peers);
  const listener = await platform.listen({ host, port: 0 }, "--allow-bind", (socket) => {
    const peer = remoteEndpoint(socket);
    if (arrived || !peers.includes(peer.host)) {
      platform.reset(socket);
      return;
    }
    arrived = true;
    onArrival();
    listener.close();
    stream.reply(peer);
    platform.splice(socket, stream);
  });
  stream.whenClosed(() => listener.close());
  stream.reply(listener.address as Endpoint);
}
