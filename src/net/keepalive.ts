import type { Socket } from "node:net";

/** How long a socket is silent before the kernel asks whether its peer is still there, in milliseconds. */
export const KEEPALIVE_IDLE = 60_000;
/** Turning it on takes four system calls, which a connection that is over within this time is spared. */
const DELAY = 250;

const young = new Set<Socket>();
let due = false;

function forget(this: Socket): void {
  young.delete(this);
}

function turnOn(): void {
  due = false;
  for (const socket of young) socket.off("close", forget).setKeepAlive(true, KEEPALIVE_IDLE);
  young.clear();
}

/** Has the kernel find out when a socket's peer vanishes without a word. */
export function keepAlive(socket: Socket): void {
  young.add(socket.on("close", forget));
  if (!due) setTimeout(turnOn, DELAY).unref();
  due = true;
}
