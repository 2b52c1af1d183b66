import { once } from "node:events";
import { remoteEndpoint } from "../net/address.js";
import { parseIp } from "../net/ip.js";
import { listen } from "../net/listen.js";
import { resetSocket } from "../net/socket.js";
import { splice } from "../net/splice.js";
import { udpSocket } from "../net/udp/datagrams.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { type Destination, permitsAll } from "./access.js";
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
  const deadline = setTimeout(call.refuse, BIND_TIMEOUT, "timed_out");
  const withdraw = tenant.locate(destination, (peers) => {
    if (typeof peers === "string") return call.refuse(peers);
    if (peers.some((peer) => parseIp(peer)?.range() === "unspecified")) return call.refuse("not_allowed");
    tenant.allowWhile(call, ({ allow, allowBind }) =>
      allowBind ? permitsAll(allow, destination, peers) || "not_allowed" : "bind_not_allowed",
    );
    awaitPeer(call, peers, () => clearTimeout(deadline)).catch(() => call.refuse("listen_failed"));
  });
  stream.whenClosed(() => {
    clearTimeout(deadline);
    withdraw?.();
  });
}

async function awaitPeer({ stream }: Call, peers: string[], onArrival: () => void): Promise<void> {
  let arrived = false;
  const host = await addressFacing(peers);
  const listener = await listen({ host, port: 0 }, "--allow-bind", (socket) => {
    const peer = remoteEndpoint(socket);
    if (arrived || !peers.includes(peer.host)) {
      resetSocket(socket);
      return;
    }
    arrived = true;
    onArrival();
    listener.close();
    stream.reply(peer);
    splice(socket, stream);
  });
  stream.whenClosed(() => listener.close());
  stream.reply(listener.address as Endpoint);
}

/** Our own address on the route to the first peer that has one. Connecting a UDP socket sends nothing. */
async function addressFacing([peer, ...others]: string[]): Promise<string> {
  const socket = udpSocket(peer as string);
  try {
    socket.connect(9, peer);
    await once(socket, "connect");
    return socket.address().address;
  } catch (error) {
    if (others.length === 0) throw error;
    return addressFacing(others);
  } finally {
    socket.close();
  }
}
