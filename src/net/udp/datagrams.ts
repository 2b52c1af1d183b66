import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { systemCode } from "../../errors.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import type { Budget } from "../../protocol/memory/budget.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import { Charge } from "../charge.js";
import { countDescriptor } from "../descriptors.js";
import { reasonFor } from "../dial.js";
import { type BoundSocket, handleOf, type Inherited } from "../handover.js";
import { type Listeners, listenOnEach } from "../listen.js";
import { MAX_AGE, OVERHEAD_BYTES, queueLimit } from "./queue.js";

/** What the kernel is asked to keep for a socket, so that a burst outlasts a turn of the event loop. */
const RECEIVE_BUFFER_BYTES = 1024 * 1024;
/** Errors that are about one datagram, and say nothing of its address. */
const LOST = ["EMSGSIZE", "ENOBUFS", "EAGAIN"];

/** How long the network may take to say that an address refuses datagrams, in milliseconds. */
export const REFUSAL_WAIT = 2000;

/** A UDP socket for the family of `host`. A datagram that fails is lost, as UDP allows. */
export function udpSocket(host: string): Socket {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4").on("error", () => {});
  countDescriptor(socket);
  return socket.once("listening", () => {
    try {
      socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
    } catch {
      // Linux grants what it can. Other systems may refuse, and keep their default.
    }
  });
}

/** A socket that only `to` can answer. `onRefused` is called, perhaps again, if datagrams cannot get there. */
export function connectUdp(to: Endpoint, onRefused: (reason: Reason) => void): Socket {
  const socket = udpSocket(to.host).on("error", (error) => {
    if (!LOST.includes(systemCode(error))) onRefused(reasonFor(error));
  });
  // Node throws for port 0, which a client may ask for.
  if (to.port === 0) process.nextTick(onRefused, "connection_refused");
  else socket.connect(to.port, to.host);
  return socket;
}

/** Binds every address of a host, and calls `onSocket` for each. */
export function listenUdp(
  address: Endpoint,
  flag: string,
  onSocket: (socket: Socket) => void,
): Promise<Listeners> {
  const bindOne = async (where: Endpoint | Inherited): Promise<BoundSocket> => {
    const socket = await ("handle" in where ? inheritUdp(where) : bindUdp(where.host, where.port));
    const bound = socket.address();
    let open = true;
    onSocket(socket);
    return {
      address: { host: bound.address, port: bound.port },
      handle: () => handleOf(socket),
      close(): void {
        if (open) socket.close();
        open = false;
      },
    };
  };
  return listenOnEach(address, flag, bindOne, "/udp");
}

async function inheritUdp({ handle, address }: Inherited): Promise<Socket> {
  const socket = udpSocket((address as Endpoint).host);
  // This form of `bind` tells of its success before it returns.
  const listening = once(socket, "listening");
  socket.bind({ fd: handle.fd });
  await listening;
  return socket;
}

/** As for TCP, the empty host is all interfaces of both families, or of IPv4 where there is no IPv6. */
async function bindUdp(host: string, port: number): Promise<Socket> {
  const socket = udpSocket(host || "::");
  try {
    await once(socket.bind(port, host || "::"), "listening");
    return socket;
  } catch (error) {
    socket.close();
    if (host === "" && systemCode(error) === "EAFNOSUPPORT") return bindUdp("0.0.0.0", port);
    throw error;
  }
}

/** Sends one datagram, made of `parts`. A connected socket takes no `to`. */
export type SendDatagram = (parts: Buffer[], to?: Endpoint) => void;

/** What waits in the socket's send queue counts toward the budget. While it is long or slow, datagrams are dropped. */
export function senderFor(socket: Socket, budget: Budget): SendDatagram {
  const charge = new Charge(budget);
  let open = true;
  let slow = false;
  // Node does not call back for every send that a close overtakes.
  socket.once("close", () => {
    open = false;
    charge.bytes = 0;
  });
  return (parts, to) => {
    const cost = parts.reduce((sum, { length }) => sum + length, OVERHEAD_BYTES);
    const since = performance.now();
    const onSent = (error: Error | null): void => {
      if (open) charge.bytes -= cost;
      slow = performance.now() - since > MAX_AGE;
      // The kernel reports a refusal once, to whichever call comes next, and that may be this one.
      if (error && !to) socket.emit("error", error);
    };
    try {
      // With nothing ahead of it a datagram leaves in the next tick, so only a backlog is held to the bound.
      if ((slow || charge.bytes >= queueLimit(budget)) && socket.getSendQueueCount() > 0) return;
      if (to) socket.send(parts, to.port, to.host, onSent);
      else socket.send(parts, onSent);
      charge.bytes += cost;
    } catch {
      // The socket has just been closed, or the port is 0.
    }
  };
}
