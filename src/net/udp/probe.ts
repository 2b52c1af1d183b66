import type { Socket } from "node:dgram";
import type { Clock } from "../../protocol/clock.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import { shortOfDescriptors } from "../descriptors.js";
import { connectUdp, REFUSAL_WAIT } from "./datagrams.js";

/** How long an address has to answer before it is probed, in milliseconds. */
const PROBE_DELAY = 250;

/**
 * Finds out whether a silent address refuses datagrams. Only a connected socket is told, and a relay that
 * talks to many hosts from one port has none. So this sends one empty datagram from a socket of its own.
 * Calls `done` once, in a later tick, unless the returned function is called first.
 */
export function probeUdp(address: Endpoint, clock: Clock, done: (refused: boolean) => void): () => void {
  let socket: Socket | undefined;
  let timer = clock.after(PROBE_DELAY, () => {
    timer = clock.after(REFUSAL_WAIT, () => finish(false));
    if (shortOfDescriptors()) return;
    const probe = connectUdp(address, () => socket && finish(true));
    socket = probe.on("connect", () => probe.send("", (error) => error && probe.emit("error", error)));
  });

  function cancel(): void {
    timer.cancel();
    socket?.close();
    socket = undefined;
  }

  function finish(refused: boolean): void {
    cancel();
    done(refused);
  }

  return cancel;
}
