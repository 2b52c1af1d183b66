import { once } from "node:events";
import type { Socket } from "node:net";
import { formatAddress, localEndpoint, remoteEndpoint } from "../net/address.js";
import { canonicalHost, parseIp } from "../net/ip.js";
import { DatagramChannel } from "../net/udp/channel.js";
import { datagramCodec } from "../net/udp/codecs.js";
import { senderFor, udpSocket } from "../net/udp/datagrams.js";
import { systemClock } from "../protocol/clock.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Stream } from "../protocol/streams/stream.js";
import { parseUdpDatagram, udpHeader } from "../proxy/socks.js";
import type { Reporter } from "../role/reporter.js";

/**
 * Relays an application's datagrams for as long as its control connection lasts, and returns the address to
 * send them to. They must come from that connection's host, and the first that fits `declared` sets the port.
 */
export async function associate(
  control: Socket,
  declared: Endpoint,
  stream: Stream,
  reporter: Reporter,
): Promise<Endpoint> {
  const { host } = localEndpoint(control);
  const application: Endpoint = { host: remoteEndpoint(control).host, port: 0 };
  const socket = udpSocket(host);
  const send = senderFor(socket, stream.budget);
  const channel = new DatagramChannel({
    codec: datagramCodec,
    budget: stream.budget,
    clock: systemClock,
    onDatagram({ endpoint, payload, refusal }): void {
      if (refusal) reporter.refuseStream(refusal, { target: `udp ${formatAddress(endpoint)}` });
      else send([udpHeader(endpoint), payload], application);
    },
  });
  channel.attach(stream);

  socket.on("message", (message, sender) => {
    const datagram = parseUdpDatagram(message);
    if (datagram === undefined || canonicalHost(sender.address) !== application.host) return;
    const source = { host: application.host, port: sender.port };
    if (application.port === 0 && fits(declared, source, datagram.endpoint)) application.port = source.port;
    if (sender.port === application.port) channel.send(datagram);
  });
  control.on("end", () => channel.end()).on("close", () => channel.end());
  control.resume();
  if (control.readableEnded) channel.end();
  stream.whenClosed(() => socket.close());

  await once(socket.bind(0, host), "listening");
  return { host, port: socket.address().port };
}

/**
 * A request should declare the source of its datagrams, or port 0. Some clients declare their destination
 * instead, and one behind a NAT declares an address that is not the one we see.
 */
function fits(declared: Endpoint, source: Endpoint, destination: Endpoint): boolean {
  if (declared.port === 0 || declared.port === source.port) return true;
  const host = canonicalHost(declared.host);
  if (declared.port === destination.port && host === canonicalHost(destination.host)) return true;
  const range = parseIp(host)?.range();
  return range !== undefined && range !== "unspecified" && host !== source.host;
}
