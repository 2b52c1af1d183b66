import { once } from "node:events";
import { udpSocket } from "./udp/datagrams.js";

/** Our own address on the route to the first peer that has one. Connecting a UDP socket sends nothing. */
export async function sourceAddress([peer, ...others]: string[]): Promise<string> {
  const socket = udpSocket(peer as string);
  try {
    socket.connect(9, peer);
    await once(socket, "connect");
    return socket.address().address;
  } catch (error) {
    if (others.length === 0) throw error;
    return sourceAddress(others);
  } finally {
    socket.close();
  }
}
