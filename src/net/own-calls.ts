import type { Socket } from "node:net";
import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Address, localEndpoint, remoteEndpoint } from "./address.js";

/** The connections that this process has made for its peers, with their targets. The limit on streams bounds it. */
const calls = new Map<Socket, Address>();

function forget(this: Socket): void {
  calls.delete(this);
}

export function noteOwnCall(socket: Socket, target: Address): void {
  calls.set(socket.on("close", forget), target);
}

/**
 * Whether a connection that was accepted at `address` is one that we made ourselves, for a peer on another machine.
 * Callers of a Unix socket cannot be told apart, so there it is true of all while one of them is ours.
 */
export function isOwnCall(accepted: Socket, address: Address): boolean {
  const caller = remoteEndpoint(accepted);
  return [...calls].some(([call, target]) =>
    "path" in address
      ? "path" in target && resolve(target.path) === resolve(address.path)
      : "port" in target &&
        target.port === accepted.localPort &&
        isDeepStrictEqual(localEndpoint(call), caller),
  );
}
