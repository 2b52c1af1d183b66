import { once } from "node:events";
import type { Socket } from "node:net";
import { formatAddress, localEndpoint, remoteEndpoint } from "../net/address.js";
import { DatagramChannel, sendDatagram, udpSocket } from "../net/datagrams.js";
import { canonicalHost } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Stream } from "../protocol/streams/stream.js";
import { parseUdpDatagram, udpHeader } from "../proxy/socks.js";
import type { Reporter } from "../role/reporter.js";

/**
 * Relays an application's datagrams for as long as its control connection lasts, and returns the address to
 * send them to. They must come from that connection's host, and from `port`; if that is 0, the first sets it.
 */
export async function associate(
  control: Socket,
  port: number,
  stream: Stream,
  reporter: Reporter,
): Promise<Endpoint> {
  const { host } = localEndpoint(control);
  const application: Endpoint = { host: remoteEndpoint(control).host, port };
  const socket = udpSocket(host);
  const channel = new DatagramChannel(stream, ({ endpoint, payload, refusal }) => {
    if (refusal) reporter.refuseStream(refusal, { target: `udp ${formatAddress(endpoint)}` });
    else sendDatagram(socket, [udpHeader(endpoint), payload], application);
  });

  socket.on("message", (message, sender) => {
    const datagram = parseUdpDatagram(message);
    if (datagram === undefined || canonicalHost(sender.address) !== application.host) return;
    application.port ||= sender.port;
    if (sender.port === application.port) channel.send(datagram);
  });
  control.on("end", () => channel.close()).on("close", () => channel.close());
  control.resume();
  if (control.readableEnded) channel.close();
  stream.whenClosed(() => socket.close());

  await once(socket.bind(0, host), "listening");
  return { host, port: socket.address().port };
}
