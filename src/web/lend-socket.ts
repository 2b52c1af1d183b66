import type { Socket } from "node:net";

/**
 * A `createConnection` that gives an HTTP request this socket. Later versions of Node hang up on a socket with bytes
 * waiting in the kernel, to guard a pool's idle connections. This one is fresh, and what waits may be a TLS session
 * ticket, so the check is hidden from it.
 */
export function lend(socket: Socket): () => Socket {
  const handle = (socket as { _handle?: { hasPendingRead?: unknown } | null })._handle;
  if (handle?.hasPendingRead) Object.defineProperty(handle, "hasPendingRead", { value: undefined });
  return () => socket;
}
