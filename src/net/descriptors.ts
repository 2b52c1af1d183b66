import type { EventEmitter } from "node:events";
import { readdirSync, readFileSync } from "node:fs";

// At the system's limit, Node closes a new connection cleanly and tells nobody, which an application would take
// for an empty success. So each use of a descriptor stops short of the limit, and the least needed stops first.

/** Kept free of streams, so that links can still be made and health checks answered. */
const RESERVE = 32;
/** How many unfinished handshakes a port may keep once they have begun to eat the reserve. */
const FEW_HANDSHAKES = 8;
/** Kept free of all sockets, so that a connection can be accepted in order to reset it, and files reread. */
const LAST = 8;

// Descriptors belong to the process, so this count does too.
let counted = 0;
let system: { limit: number; others: number } | undefined;

function release(): void {
  counted--;
}

/** Counts a descriptor until the returned function is called, once. */
export function holdDescriptor(): () => void {
  counted++;
  return release;
}

/** Counts a socket until it closes. */
export function countDescriptor(socket: EventEmitter): void {
  socket.on("close", holdDescriptor());
}

/** The limit, and what is open besides our sockets. Only Linux tells: elsewhere, the system's refusal is the limit. */
function measure(): { limit: number; others: number } {
  try {
    const limit = /^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"));
    if (limit) return { limit: Number(limit[1]), others: readdirSync("/proc/self/fd").length - counted };
  } catch {}
  return { limit: Number.POSITIVE_INFINITY, others: 0 };
}

function free(): number {
  system ??= measure();
  return system.limit - system.others - counted;
}

/** While this holds, no stream is opened. */
export function shortOfDescriptors(): boolean {
  return free() <= RESERVE;
}

/** While this holds, nothing is dialled or looked up. */
export function outOfDescriptors(): boolean {
  return free() <= LAST;
}

/** The system hands out the lowest free number, so this also sees what the rest of a program has opened. */
export function amongLastDescriptors(fd: number): boolean {
  system ??= measure();
  return fd >= system.limit - LAST;
}

/** Unfinished handshakes get at most a quarter of the descriptors, whatever their own limit is. */
export function handshakeLimit(configured: number): number {
  const share = free() <= RESERVE - FEW_HANDSHAKES ? FEW_HANDSHAKES : (free() + counted - RESERVE) / 4;
  return Math.max(1, Math.min(configured, Math.floor(share)));
}
