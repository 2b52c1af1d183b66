import type { RemoteInfo } from "node:dgram";
import { isIPv6 } from "node:net";
import { formatAddress } from "../net/address.js";
import { shortOfDescriptors } from "../net/descriptors.js";
import { canonicalHost } from "../net/ip.js";
import { DatagramChannel } from "../net/udp/channel.js";
import { datagramCodec } from "../net/udp/codecs.js";
import { type SendDatagram, senderFor, udpSocket } from "../net/udp/datagrams.js";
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
  const senders = new Map<boolean, SendDatagram>();
  const { budget } = stream;
  const { clock } = call.platform;

  function openSocket(host: string): SendDatagram {
    const socket = udpSocket(host).on("message", onAnswer);
    // The last datagrams leave in a later tick.
    stream.whenClosed(() => clock.defer(() => socket.close()));
    return senderFor(socket, budget);
  }

  function onAnswer(payload: Buffer, { address, port }: RemoteInfo): void {
    const endpoint = { host: canonicalHost(address), port };
    if (routes.admits(endpoint)) channel.send({ endpoint, payload });
  }

  const routes = new UdpRoutes(tenant, clock, budget, {
    send(to, payload): void {
      const family = isIPv6(to.host);
      if (!senders.has(family) && shortOfDescriptors()) {
        call.refuse("descriptor_limit");
        return;
      }
      const send = senders.get(family) ?? openSocket(to.host);
      senders.set(family, send);
      send([payload], to);
    },
    refuse(endpoint, refusal): void {
      const target = `udp ${formatAddress(endpoint)}`;
      reporter.refuseStream(refusal, { peer: tenant.account.name, ...subject, target });
      channel.send({ endpoint, payload: Buffer.alloc(0), refusal });
    },
  });
  const channel = new DatagramChannel({
    codec: datagramCodec,
    budget,
    clock,
    onDatagram: ({ endpoint, payload }) => routes.relay(endpoint, payload),
  });
  tenant.allowWhile(call, (policy) => policy.allow.length > 0 || "not_allowed");
  stream.reply({ host: "", port: 0 });
  stream.whenClosed(() => routes.close());
  channel.attach(stream);
}
