import type { RemoteInfo, Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import { formatAddress } from "../net/address.js";
import { shortOfDescriptors } from "../net/descriptors.js";
import { canonicalHost } from "../net/ip.js";
import { DatagramChannel, sendDatagram, udpSocket } from "../net/udp/datagrams.js";
import type { Reporter } from "../role/reporter.js";
import type { Call } from "./tenant.js";
import { UdpRoutes } from "./udp-routes.js";

/** SOCKS UDP ASSOCIATE: relays datagrams to where the rules allow, and back from hosts that were sent some. */
export function serveUdp(call: Call, reporter: Reporter): void {
  const { tenant, stream, subject } = call;
  if (tenant.policy.allow.length === 0) {
    call.refuse("not_allowed");
    return;
  }
  /** One for each address family, made when first needed. */
  const sockets = new Map<boolean, Socket>();
  let closed = false;

  function onAnswer(payload: Buffer, { address, port }: RemoteInfo): void {
    const endpoint = { host: canonicalHost(address), port };
    if (routes.admits(endpoint)) channel.send({ endpoint, payload });
  }

  const routes = new UdpRoutes(tenant, call.platform.clock, {
    send(to, payload): void {
      const family = isIPv6(to.host);
      if (!sockets.has(family) && shortOfDescriptors()) {
        call.refuse("descriptor_limit");
        return;
      }
      if (closed) return;
      const socket = sockets.get(family) ?? udpSocket(to.host).on("message", onAnswer);
      sockets.set(family, socket);
      sendDatagram(socket, [payload], to);
    },
    refuse(endpoint, refusal): void {
      const target = `udp ${formatAddress(endpoint)}`;
      reporter.refuseStream(refusal, { peer: tenant.account.name, ...subject, target });
      channel.send({ endpoint, payload: Buffer.alloc(0), refusal });
    },
  });
  const channel = new DatagramChannel(stream, ({ endpoint, payload }) => {
    if (!closed) routes.relay(endpoint, payload);
  });
  tenant.allowWhile(call, (policy) => policy.allow.length > 0 || "not_allowed");
  stream.reply({ host: "", port: 0 });
  stream.whenClosed(() => {
    closed = true;
    routes.close();
    for (const socket of sockets.values()) socket.close();
  });
}
