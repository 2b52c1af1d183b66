import { connect, isIPv6, type Socket } from "node:net";
import { systemCode } from "../errors.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Address } from "./address.js";
import { outOfDescriptors } from "./descriptors.js";
import { adopt, resetSocket, SOCKET_OPTIONS } from "./socket.js";

/** How long one address has before the next is tried beside it, in milliseconds. */
const HEAD_START = 250;

/** The first and the longest wait before a Unix socket with a full backlog is dialled again, in milliseconds. */
const BACKLOG_WAIT = { first: 4, longest: 250 };

const REASONS: Record<string, Reason> = {
  ECONNREFUSED: "connection_refused",
  ECONNRESET: "reset",
  ENOENT: "connection_refused",
  ENETUNREACH: "network_unreachable",
  ETIMEDOUT: "timed_out",
  EMFILE: "descriptor_limit",
  ENFILE: "descriptor_limit",
};

/** Why a target could not be reached, from the system's error. */
export function reasonFor(error: unknown): Reason {
  return REASONS[systemCode(error)] ?? "host_unreachable";
}

/** Turns a host into the addresses to dial. If it has to wait, it returns a function that withdraws the call. */
export type Locate = (host: string, done: (result: string[] | Reason) => void) => (() => void) | undefined;

/** Interleaves IPv4 and IPv6, so that a broken family costs a single head start. The first address stays first. */
export function alternateFamilies(hosts: string[]): string[] {
  if (hosts.length < 3) return hosts;
  const leads = (host: string): boolean => isIPv6(host) === isIPv6(hosts[0] as string);
  const [first, second] = [hosts.filter(leads), hosts.filter((host) => !leads(host))];
  return [...first.flatMap((host) => [host, ...second.splice(0, 1)]), ...second];
}

/**
 * Connects to whichever of a host's addresses answers first. Unlike Node's own, this never gives up on an
 * address for being slow. Calls `done` once, in a later tick, unless the returned function is called first.
 */
export function dial(
  address: Address,
  locate: Locate,
  timeout: number,
  done: (result: Socket | Reason) => void,
): () => void {
  const attempts: Socket[] = [];
  let untried: Address[] = [];
  let failures = 0;
  let reason: Reason | undefined;
  let backlogWait = BACKLOG_WAIT.first;
  let nextTry: NodeJS.Timeout | undefined;
  let withdraw: (() => void) | undefined;
  let over = false;
  const deadline = setTimeout(finish, timeout, "timed_out");

  function stop(winner?: Socket | Reason): void {
    if (over) return;
    over = true;
    clearTimeout(deadline);
    clearTimeout(nextTry);
    withdraw?.();
    for (const socket of attempts.splice(0)) if (socket !== winner) resetSocket(socket);
  }

  function finish(result: Socket | Reason): void {
    if (over) return;
    stop(result);
    done(result);
  }

  function onError(error: Error): void {
    if (over) return;
    if ("path" in address && systemCode(error) === "EAGAIN") return void retryLater();
    const latest = reasonFor(error);
    // A refusal says more than the failure of an address family that this machine lacks.
    if (reason === undefined || latest === "connection_refused") reason = latest;
    if (++failures === attempts.length && untried.length === 0) finish(reason);
    else tryNext();
  }

  /** The kernel repeats a TCP dial that meets a full backlog, but fails a Unix one at once. */
  function retryLater(): void {
    attempts.length = 0;
    untried = [address];
    // The jitter keeps a burst from coming back all at once.
    nextTry = setTimeout(tryNext, backlogWait * (0.5 + Math.random() / 2));
    backlogWait = Math.min(2 * backlogWait, BACKLOG_WAIT.longest);
  }

  function tryNext(): void {
    clearTimeout(nextTry);
    const next = untried.shift();
    if (next === undefined) return;
    if (outOfDescriptors()) {
      untried = [];
      if (failures === attempts.length) process.nextTick(finish, "descriptor_limit");
      return;
    }
    const socket = adopt(connect({ ...SOCKET_OPTIONS, ...next }));
    attempts.push(socket);
    socket.on("error", onError).on("connect", () => finish(socket));
    if (untried.length > 0) nextTry = setTimeout(tryNext, HEAD_START);
  }

  if ("path" in address) {
    untried = [address];
    tryNext();
  } else {
    withdraw = locate(address.host, (result) => {
      if (typeof result === "string") {
        process.nextTick(finish, result);
        return;
      }
      untried = alternateFamilies(result).map((host) => ({ host, port: address.port }));
      tryNext();
    });
  }
  return () => stop();
}
