import type { EventEmitter } from "node:events";
import { readdirSync, readFileSync } from "node:fs";

/** Kept free of streams, so that links can still be made, names looked up and files reread. */
const RESERVE = 32;

// Descriptors belong to the process, so this count does too.
let counted = 0;
let allowance: number | undefined;

function onClose(): void {
  counted--;
}

/** Counts a socket until it closes. */
export function countDescriptor(socket: EventEmitter): void {
  counted++;
  socket.on("close", onClose);
}

/** How many sockets the process may hold. Only Linux tells: elsewhere, the system's own refusal is the limit. */
function descriptorAllowance(): number {
  if (allowance === undefined) {
    try {
      const limit = /^Max open files\s+(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"));
      const others = readdirSync("/proc/self/fd").length - counted;
      allowance = limit ? Number(limit[1]) - others - RESERVE : Number.POSITIVE_INFINITY;
    } catch {
      allowance = Number.POSITIVE_INFINITY;
    }
  }
  return allowance;
}

/**
 * Refusing early matters: at the system's limit, Node closes a new connection cleanly and tells nobody,
 * which an application would take for an empty success.
 */
export function shortOfDescriptors(): boolean {
  return counted >= descriptorAllowance();
}

/** Unfinished handshakes get at most a quarter of the descriptors, whatever their own limit is. */
export function handshakeLimit(configured: number): number {
  return Math.max(1, Math.min(configured, Math.floor(descriptorAllowance() / 4)));
}
